#include "fs/session.h"

#include <sys/statvfs.h>
#include <unistd.h>

#include "fs/filesystem.h"
#include "fs/mount_table.h"
#include "fs/operations.h"
#include "fs/stderr_capture.h"

// These exist under LeakSanitizer.
// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,readability-identifier-naming)
extern "C" [[gnu::weak]] void __lsan_disable();
extern "C" [[gnu::weak]] void __lsan_enable();
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,readability-identifier-naming)

namespace augurfs {
namespace {

// Newer versions can answer the kernel's first request while they mount. That is left to the daemon.
template <typename Raw>
void defer_greeting(Raw* session) {
  if constexpr (requires { fuse_session_set_sync_init(session, false); })
    fuse_session_set_sync_init(session, false);
}

std::string escaped(std::string_view value) {
  std::string text;
  for (const char c : value) text.append(c == ',' || c == '\\' ? 1 : 0, '\\').push_back(c);
  return text;
}

// The mount allows no more than the source. It is nosuid and nodev, as libfuse has it: a filesystem inside
// the source may be so too. The user's options come later, and win.
std::vector<std::string> own_options(const Source& source) {
  const auto source_has = [&](unsigned long flag) { return (source.mount_flags & flag) != 0; };
  std::vector<std::string> options{"default_permissions", "fsname=" + escaped(source.path)};
  if (source_has(ST_RDONLY)) options.emplace_back("ro");
  if (source_has(ST_NOEXEC)) options.emplace_back("noexec");
  return options;
}

}  // namespace

void Session::Close::operator()(fuse_session* session) const { fuse_session_destroy(session); }

Result<Session> Session::make(Filesystem* filesystem, const std::vector<std::string>& options) {
  std::vector<std::string> words{"augurfs"};
  for (const std::string& option : options) words.push_back("-o" + option);
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 1);
  for (std::string& word : words) pointers.push_back(word.data());
  pointers.push_back(nullptr);

  fuse_args arguments{static_cast<int>(words.size()), pointers.data(), 0};
  const fuse_lowlevel_ops operations = make_operations();
  const StderrCapture captured;
  Session session;
  session.session_.reset(fuse_session_new(&arguments, &operations, sizeof operations, filesystem));
  fuse_opt_free_args(&arguments);
  if (!session.session_) return fail(kUsageError, captured.first_line() + "; see augurfs mount --help");
  return session;
}

Status Session::check_usable(const std::vector<std::string>& options) {
  TRY(make(nullptr, options));
  const auto device = open_at(AT_FDCWD, "/dev/fuse", O_RDWR);
  if (device) {
    if (S_ISCHR(TRY(stat_of(device->get())).st_mode)) return {};
    return fail(ENODEV,
                "FUSE is not available: /dev/fuse is not a device; install fuse3 and run modprobe fuse");
  }
  const bool forbidden = device.error().code == EACCES || device.error().code == EPERM;
  return explain(device.error(), "FUSE is not available: cannot open /dev/fuse",
                 forbidden ? "ask root to let you use it" : "install fuse3 and run modprobe fuse");
}

Result<Fd> Session::mount(const Source& source, const std::string& mountpoint,
                          const std::vector<std::string>& options) {
  std::vector<std::string> all = own_options(source);
  all.insert(all.end(), options.begin(), options.end());
  // Commands know a mount by its type.
  all.push_back("subtype=" + std::string(kSubtype));
  const Session session = TRY(make(nullptr, all));
  defer_greeting(session.get());
  const StderrCapture captured;
  // libfuse frees its copy of the path only by unmounting.
  if (__lsan_disable != nullptr) __lsan_disable();
  const bool mounted = fuse_session_mount(session.get(), mountpoint.c_str()) == 0;
  if (__lsan_enable != nullptr) __lsan_enable();
  if (!mounted) {
    const std::string cause = captured.first_line();
    const bool shuts_root_out =
        source.remote && mountpoint == source.path && cause.ends_with("Permission denied");
    return fail(
        EIO, "cannot mount " + mountpoint + ": " + cause +
                 (shuts_root_out
                      ? "; fusermount3 enters it as root, so on NFS give it mode 711, and on FUSE allow_root"
                      : "; check the options, that fuse3 is installed and that the directory is yours"));
  }
  auto device = duplicate(fuse_session_fd(session.get()));
  if (!device) fuse_session_unmount(session.get());
  return device;
}

Result<Session> Session::adopt(Filesystem& filesystem, int device, const std::vector<std::string>& options) {
  // The kernel has been told that one, and libfuse would want to hear it again at the greeting.
  std::vector<std::string> kept = options;
  std::erase_if(kept, [](const std::string& option) { return option.starts_with("max_read="); });
  Session session = TRY(make(&filesystem, kept));
  defer_greeting(session.get());
  Fd own_copy = TRY(duplicate(device));
  if (fuse_session_mount(session.get(), ("/dev/fd/" + std::to_string(own_copy.get())).c_str()) != 0)
    return fail(EIO, "libfuse does not take the connection; mount again");
  own_copy.release();
  filesystem.kernel.connect(session.get());
  return session;
}

}  // namespace augurfs
