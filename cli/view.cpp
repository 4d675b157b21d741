#include <fmt/core.h>
#include <unistd.h>

#include <nlohmann/json.hpp>

#include "base/path.h"
#include "base/text.h"
#include "cli/commands.h"
#include "cli/history_commands.h"
#include "cli/history_place.h"
#include "cli/page/page.h"
#include "cli/progress.h"
#include "cli/view_data.h"

namespace augurfs::cli {
namespace {

constexpr size_t kLargestInventory = 1024 * kMiB;

Status take_inventory(const HistoryPlace& place, ViewData& data) {
  Fd list;
  const Json reply = TRY(place.ask("inventory", Json::object(), &list));
  const auto size = static_cast<size_t>(TRY(stat_of(list.get())).st_size);
  std::string bytes(std::min(size, kLargestInventory), '\0');
  TRY(read_at(list.get(), bytes, 0));
  data.inventory = TRY(Inventory::decode(bytes));
  data.hits = to_text(reply.at("hits"));
  return {};
}

// A file that is there is replaced, not written into: it may be one that others can read, or have open.
Status write_private_file(const std::string& name, std::string_view bytes) {
  if (Stat st{}; stat(name.c_str(), &st) == 0 && !S_ISREG(st.st_mode))
    return write_all(TRY(open_at(AT_FDCWD, name, O_WRONLY)).get(), bytes);
  const std::string path = resolve_path(name);
  std::string aside = join(parent_of(path), ".augurfs-view-XXXXXX");
  const Fd file = TRY(own(mkostemp(aside.data(), O_CLOEXEC)));
  Status status = write_all(file.get(), bytes);
  if (status) status = check(rename(aside.c_str(), path.c_str()));
  if (!status) unlink(aside.c_str());
  return status;
}

Result<std::string> make_page(const ViewOptions& options, ViewData& data) {
  const Progress progress([] { return "listing the files and reading the history"; });
  const HistoryPlace place = TRY(HistoryPlace::find(options.directory, options.state));
  data.root = place.root;
  data.under = place.under;
  if (!place.has_state()) {
    return fail(ENOENT,
                options.directory + " is no directory with a history; mount it first, or give its --state");
  }
  TRY(explain(take_inventory(place, data), "cannot list " + options.directory,
              "give a directory that can be read"));
  TraceInput input = TRY(place.input());
  TRY(data.read_history([&](const auto& visit) { return input.read(visit); }, options.events));

  std::string page(page::html());
  const auto fill = [&](std::string_view mark, std::string_view text) {
    page.replace(page.find(mark), mark.size(), text);
  };
  fill("/*style*/", page::style());
  fill("/*script*/", page::script());
  fill("/*data*/", data.json());  // Last, since a name may look like a mark.
  return page;
}

}  // namespace

Status write_view(const ViewOptions& options, bool json) {
  if (json && options.output == "-") return fail(kUsageError, "--json needs standard output; give -o a file");
  ViewData data;
  const std::string page = TRY(make_page(options, data));
  if (options.output == "-") return explain(write_all(STDOUT_FILENO, page), "cannot write the output");
  TRY(explain(write_private_file(options.output, page), "cannot write " + options.output,
              "give another with -o"));

  const auto directories = static_cast<size_t>(std::ranges::count_if(
      data.inventory.items, [](const Inventory::Item& item) { return S_ISDIR(item.mode); }));
  const size_t files = data.inventory.items.size() - directories;
  if (json) {
    fmt::print("{}\n", to_text(Json{{"output", options.output},
                                    {"bytes", page.size()},
                                    {"files", files},
                                    {"directories", directories},
                                    {"unlisted_directories", data.inventory.unlisted},
                                    {"events", data.latest.rows.size()}}));
  } else {
    fmt::print("wrote {}: {} files in {} directories and {} events, in {}\n", printable(options.output),
               files, directories, data.latest.rows.size(), format_size(page.size()));
  }
  return {};
}

}  // namespace augurfs::cli
