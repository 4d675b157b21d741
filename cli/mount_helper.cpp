#include "cli/mount_helper.h"

#include <fmt/core.h>
#include <sched.h>

#include "base/path.h"
#include "base/text.h"
#include "cli/client.h"
#include "cli/commands.h"
#include "cli/option_list.h"
#include "cli/settings.h"
#include "fs/session.h"

namespace augurfs::cli {
namespace {

constexpr std::string_view kHelperUsage =
    "mount.augurfs SOURCE MOUNTPOINT [-sfnv] [-N NAMESPACE] [-o OPTION,...] [-t TYPE]";

struct HelperCall {
  std::vector<std::string> places;
  std::vector<std::string> options;
  std::string mount_namespace;
  bool sloppy = false;
  bool fake = false;
  bool verbose = false;
};

Result<HelperCall> read_helper_call(const std::vector<std::string>& arguments) {
  const auto refuse = [](const std::string& cause) {
    return fail(kUsageError, fmt::format("{}; write {}", cause, kHelperUsage));
  };
  HelperCall call;
  for (auto word = arguments.begin(); word != arguments.end(); ++word) {
    if (!word->starts_with('-')) call.places.push_back(*word);
    for (size_t at = 1; word->starts_with('-') && at < word->size(); ++at) {
      const char letter = (*word)[at];
      call.sloppy |= letter == 's';
      call.fake |= letter == 'f';
      call.verbose |= letter == 'v';
      // -n is about /etc/mtab, which only libfuse writes.
      if (std::string_view("sfvn").find(letter) != std::string_view::npos) continue;
      if (std::string_view("oNt").find(letter) == std::string_view::npos)
        return refuse("there is no flag " + *word);
      std::string value = word->substr(at + 1);
      if (value.empty() && std::next(word) == arguments.end()) return refuse(*word + " needs a value");
      if (value.empty()) value = *++word;
      if (letter == 'N') call.mount_namespace = value;
      if (letter == 'o') std::ranges::move(split_options(value), std::back_inserter(call.options));
      break;
    }
  }
  if (call.places.size() != 2) return refuse("a source and a mountpoint are needed");
  return call;
}

// mount -a does not know our mounts by every spelling of their type and source.
Result<bool> is_served(const std::string& source, const std::string& mountpoint) {
  const auto found = find_mount(TRY(read_mounts()), mountpoint);
  if (!found || found->mount.mountpoint != mountpoint) return false;
  if (found->mount.source != source && source_of(found->mount) != source) return false;
  // Another user's mount refuses us, and a dead one is not connected.
  const auto address = control_address_of(mountpoint);
  return address || address.error().code == EACCES;
}

}  // namespace

bool is_mount_helper(std::string_view program) { return base_name(program).starts_with("mount."); }

Status run_mount_helper(const std::vector<std::string>& arguments,
                        const std::function<Status(std::vector<std::string>, bool fake)>& run) {
  if (arguments.size() == 1 && (arguments[0] == "--help" || arguments[0] == "-h")) {
    fmt::print("Usage: {}\nmount(8) runs this for the types augurfs and fuse.augurfs; see augurfs(1).\n",
               kHelperUsage);
    return {};
  }
  const HelperCall call = TRY(read_helper_call(arguments));
  if (!call.mount_namespace.empty()) {
    const auto space = open_at(AT_FDCWD, call.mount_namespace, O_RDONLY);
    TRY(explain(space.and_then([](const Fd& fd) { return check(setns(fd.get(), CLONE_NEWNS)); }),
                "cannot enter the mount namespace " + call.mount_namespace, "run this as root"));
  }
  const std::string source = resolve_path(call.places[0]);
  const std::string mountpoint = resolve_path(call.places[1]);
  std::vector<std::string> command{"mount", source, mountpoint};
  for (const std::string& option : call.options) {
    if (option == "remount")
      return fail(EINVAL, "the options of a live mount cannot be changed; unmount it and mount it again");
    // mount(8) waits for its helper, and the boot for mount(8).
    if (is_for_fstab(option) || option == "foreground") continue;
    const std::string flag = flag_of(option);
    if (setting_named(flag.substr(2)) == nullptr && flag != "--config" && flag != "--no-config") {
      if (const Status known = Session::check_usable({option}); !known && known.error().code == kUsageError) {
        if (call.sloppy) continue;
        return known;
      }
    }
    command.insert(command.end(), {"-o", with_commas_kept(option)});
  }

  const bool served = TRY(is_served(source, mountpoint));
  if (call.verbose)
    fmt::print("{}\n",
               printable(served ? mountpoint + " is already mounted" : "augurfs " + joined(command, " ")));
  // The daemon would print it again.
  std::ignore = std::fflush(stdout);
  return served ? Status() : run(std::move(command), call.fake);
}

}  // namespace augurfs::cli
