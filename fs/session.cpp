#include "fs/session.h"

#include <sys/mman.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/text.h"
#include "fs/filesystem.h"
#include "fs/mount_table.h"
#include "fs/operations.h"

namespace augurfs {
namespace {

// libfuse and fusermount3 give their reasons only on standard error. This collects them while it lives.
class Complaints {
 public:
  Complaints()
      : text_(memfd_create("complaints", MFD_CLOEXEC)), saved_(fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0)) {
    if (text_ && saved_) dup2(text_.get(), STDERR_FILENO);
  }
  Complaints(const Complaints&) = delete;
  Complaints& operator=(const Complaints&) = delete;
  ~Complaints() {
    if (text_ && saved_) dup2(saved_.get(), STDERR_FILENO);
  }

  [[nodiscard]] std::string first_line() const {
    std::string text(kKiB, '\0');
    text.resize(read_at(text_.get(), text, 0).value_or(0));
    const auto lines = split(text, '\n');
    return lines.empty() ? "libfuse gave no reason" : std::string(lines.front());
  }

 private:
  Fd text_;
  Fd saved_;
};

std::string escaped(std::string_view value) {
  std::string text;
  for (const char c : value) text.append(c == ',' || c == '\\' ? 1 : 0, '\\').push_back(c);
  return text;
}

// The mount allows no more than the source. It is nosuid and nodev, as libfuse has it: a filesystem inside
// the source may be so too. The user's options come later, and win.
std::vector<std::string> own_options(const Filesystem& filesystem) {
  const auto source_has = [&](unsigned long flag) { return (filesystem.source.mount_flags & flag) != 0; };
  std::vector<std::string> options{"default_permissions", "subtype=" + std::string(kSubtype),
                                   "fsname=" + escaped(filesystem.source.path)};
  if (source_has(ST_RDONLY)) options.emplace_back("ro");
  if (source_has(ST_NOEXEC)) options.emplace_back("noexec");
  return options;
}

}  // namespace

void Session::Close::operator()(fuse_session* session) const {
  if (fuse_session_fd(session) >= 0) fuse_session_unmount(session);
  fuse_session_destroy(session);
}

Result<Session> Session::make(Filesystem* filesystem, const std::vector<std::string>& options) {
  std::vector<std::string> words{"augurfs"};
  for (const std::string& option : options) words.push_back("-o" + option);
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 1);
  for (std::string& word : words) pointers.push_back(word.data());
  pointers.push_back(nullptr);

  fuse_args arguments{static_cast<int>(words.size()), pointers.data(), 0};
  const fuse_lowlevel_ops operations = make_operations();
  const Complaints complaints;
  Session session;
  session.session_.reset(fuse_session_new(&arguments, &operations, sizeof operations, filesystem));
  fuse_opt_free_args(&arguments);
  if (!session.session_) return fail(E2BIG, complaints.first_line() + "; see augurfs mount --help");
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

Result<Session> Session::mount(Filesystem& filesystem, const std::string& mountpoint,
                               const std::vector<std::string>& options) {
  std::vector<std::string> all = own_options(filesystem);
  all.insert(all.end(), options.begin(), options.end());
  Session session = TRY(make(&filesystem, all));
  const Complaints complaints;
  if (fuse_session_mount(session.get(), mountpoint.c_str()) != 0) {
    return fail(EIO, "cannot mount " + mountpoint + ": " + complaints.first_line() +
                         "; check the options, that fuse3 is installed and that the directory is yours");
  }
  filesystem.kernel.connect(session.get());
  return session;
}

}  // namespace augurfs
