#pragma once

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <random>
#include <sstream>
#include <string>
#include <vector>

#include "base/fd.h"
#include "trace/event.h"

namespace augurfs::testing {

// A folder that goes with the test.
class Scratch {
 public:
  Scratch() : path_((std::filesystem::temp_directory_path() / "augurfs-unit-XXXXXX").string()) {
    if (mkdtemp(path_.data()) == nullptr) throw std::runtime_error("cannot make a scratch folder");
    fd_ = open_at(AT_FDCWD, path_, O_RDONLY | O_DIRECTORY).value();
  }
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch() {
    std::error_code ignored;
    std::filesystem::remove_all(path_, ignored);
  }

  [[nodiscard]] int fd() const { return fd_.get(); }
  [[nodiscard]] const std::string& path() const { return path_; }
  [[nodiscard]] std::string read(const std::string& name) const {
    return read_file(fd(), name, SIZE_MAX).value();
  }
  void write(const std::string& name, std::string_view bytes) const {
    const std::filesystem::path file = path_ + "/" + name;
    std::filesystem::create_directories(file.parent_path());
    std::ofstream(file, std::ios::binary) << bytes;
  }

 private:
  std::string path_;
  Fd fd_;
};

// The same sequence on every run.
inline std::mt19937_64 seeded(uint64_t seed) { return std::mt19937_64(seed); }

// The opens of the SEER trace. The test that uses them is hidden, and scripts/test runs it where the trace
// is.
inline std::vector<Event> seer_opens() {
  const char* folder = std::getenv("AUGURFS_TRACES");  // NOLINT(concurrency-mt-unsafe)
  std::ifstream file(std::string(folder != nullptr ? folder : ".") + "/seer/opens.csv");
  std::vector<Event> events;
  std::string line;
  for (std::getline(file, line); std::getline(file, line);) {
    std::istringstream row(line);
    const auto cell = [&] {
      std::string text;
      std::getline(row, text, ',');
      return text;
    };
    Event event;
    event.time = WallTime(std::chrono::microseconds(std::llround(std::stod(cell()) * 1e6)));
    event.pid = Pid{static_cast<uint32_t>(std::stoul(cell()))};
    event.uid = Uid{static_cast<uint32_t>(std::stoul(cell()))};
    event.exe = cell();
    cell();
    std::getline(row, event.path);
    events.push_back(event);
  }
  return events;
}

}  // namespace augurfs::testing
