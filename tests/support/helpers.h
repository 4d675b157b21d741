#pragma once

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <random>
#include <string>
#include <vector>

#include "base/fd.h"
#include "trace/csv_reader.h"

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

// The events of a CSV file, or why it is refused.
inline Result<std::vector<Event>> events_in(const std::string& path, Unreadable* unreadable = nullptr) {
  TextInput input = TRY(TextInput::open(TRY(open_at(AT_FDCWD, path, O_RDONLY))));
  std::vector<Event> events;
  const Unreadable left_out = TRY(read_csv(input, [&](const Event& event) {
    events.push_back(event);
    return true;
  }));
  if (unreadable != nullptr) *unreadable = left_out;
  return events;
}

// Tests that use these are hidden, and scripts/test runs them where the trace is.
inline std::vector<Event> seer_opens() {
  const char* folder = std::getenv("AUGURFS_TRACES");  // NOLINT(concurrency-mt-unsafe)
  return events_in(std::string(folder != nullptr ? folder : ".") + "/seer/opens.csv").value();
}

}  // namespace augurfs::testing
