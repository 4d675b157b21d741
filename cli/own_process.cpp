#include "cli/own_process.h"

#include <sys/mman.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/units.h"

namespace augurfs::cli {
namespace {
constexpr const char* kOwnProgram = "/proc/self/exe";
}

Result<std::vector<std::string>> own_arguments() {
  const std::string line = TRY(read_file(AT_FDCWD, "/proc/self/cmdline", 16 * kMiB));
  std::vector<std::string> words;
  for (size_t at = 0; at < line.size(); at += words.back().size() + 1) words.emplace_back(&line[at]);
  return words;
}

bool program_lies_in(const std::string& directory) {
  const auto program = read_link(AT_FDCWD, kOwnProgram);
  return program && !program->starts_with("/memfd:") && relative_to(directory, *program);
}

Status restart_from_memory() {
  const Fd program = TRY(open_at(AT_FDCWD, kOwnProgram, O_RDONLY));
  const Fd copy = TRY(own(memfd_create("augurfs", MFD_CLOEXEC)));
  for (ssize_t sent = 1; sent > 0;) {
    sent = sendfile(copy.get(), program.get(), nullptr, 256 * kMiB);
    TRY(check(sent));
  }
  std::vector<std::string> words = TRY(own_arguments());
  std::vector<char*> pointers(words.size() + 1);
  for (size_t i = 0; i < words.size(); ++i) pointers[i] = words[i].data();
  return check(fexecve(copy.get(), pointers.data(), environ));
}

}  // namespace augurfs::cli
