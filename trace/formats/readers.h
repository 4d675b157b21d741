#pragma once

// The reader of each format, one to a file.

#include <memory>

#include "trace/operation.h"
#include "trace/unreadable.h"

namespace augurfs::formats {

struct Output {
  std::function<void(const Operation&)> emit;
  // For lines that turn out to be of no use only after read() has taken them.
  Unreadable unreadable{};
};

// Its memory is bounded, however many lines it is given.
class LineReader {
 public:
  virtual ~LineReader() = default;
  // Fails with the reason why the line cannot be read. Later lines still can.
  virtual Status read(std::string_view line, uint64_t number) = 0;
  // Emits what was held back.
  virtual void finish() {}
};

bool is_strace_line(std::string_view line);
bool is_fatrace_line(std::string_view line);
bool is_seer_line(std::string_view line);
bool is_nfsdump_line(std::string_view line);
bool is_json_line(std::string_view line);

std::unique_ptr<LineReader> make_strace_reader(Output& output);
std::unique_ptr<LineReader> make_fatrace_reader(Output& output);
std::unique_ptr<LineReader> make_seer_reader(Output& output);
std::unique_ptr<LineReader> make_nfsdump_reader(Output& output);

// Visits each object on the line, which may also hold the brackets and commas of an array.
Status read_json_line(std::string_view line, const std::function<void(const Result<Event>&)>& visit);

}  // namespace augurfs::formats
