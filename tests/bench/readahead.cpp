// Ideal readahead: many threads work through a list of what a program is known to need, beside it.
//
//   readahead LIST     each line is "r PATH" to read a file or directory, or "s PATH" to look it up

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <atomic>
#include <fstream>
#include <string>
#include <thread>
#include <vector>

namespace {

constexpr int kThreads = 32;

void bring_in(const std::string& line, std::vector<char>& buffer) {
  const char* path = &line.at(2);
  struct stat st{};
  if (stat(path, &st) != 0 || line.front() == 's') return;
  const int fd = open(path, O_RDONLY | O_CLOEXEC);
  if (fd < 0) return;
  while ((S_ISDIR(st.st_mode) ? getdents64(fd, buffer.data(), buffer.size())
                              : read(fd, buffer.data(), buffer.size())) > 0) {
  }
  close(fd);
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  std::ifstream list(argv[1]);
  std::vector<std::string> lines;
  for (std::string line; std::getline(list, line);) lines.push_back(line);

  std::atomic<size_t> next = 0;
  std::vector<std::jthread> threads(kThreads);
  for (std::jthread& thread : threads) {
    thread = std::jthread([&] {
      std::vector<char> buffer(size_t{1} << 20U);
      for (size_t i = next++; i < lines.size(); i = next++) bring_in(lines[i], buffer);
    });
  }
}
