#pragma once

#include <functional>
#include <optional>
#include <span>

#include "base/fd.h"
#include "trace/operation.h"
#include "trace/unreadable.h"

namespace augurfs::cli {

// A TRACE argument: a mounted directory, a source, a state folder, a file in any format, or "-" for standard
// input.
class TraceInput {
 public:
  // If it is to be read `twice`, a pipe is first copied to a temporary file.
  static Result<TraceInput> open(const std::string& trace, bool twice = false);

  // Visits events from the start, until `visit` returns false. The first reading warns of what it had to
  // leave out, and later ones stop where it did.
  Status read(const std::function<bool(const Event&)>& visit);
  // The same in batches, with progress on a terminal.
  Status read_batches(const std::function<void(std::span<const Event>)>& visit);
  // The same as read(), with all that the trace says of each call.
  Status read_operations(const OperationVisitor& visit);

  // These are known after a reading.
  [[nodiscard]] std::string_view format() const { return format_; }
  [[nodiscard]] const Unreadable& unreadable() const { return unreadable_; }

  // What the paths are relative to; empty if they stand for themselves.
  [[nodiscard]] const std::string& root() const { return root_; }

 private:
  template <typename Item>
  Status read_items(const std::function<bool(const Item&)>& visit, std::optional<uint64_t>& first_count);
  template <typename Item>
  Status read_file(const std::function<bool(const Item&)>& visit);
  Status read_folder(const std::function<bool(const Event&)>& visit) const;

  std::string name_;
  Fd fd_;
  std::string root_;
  std::optional<uint64_t> events_;
  std::optional<uint64_t> operations_;
  std::string_view format_ = "history";
  Unreadable unreadable_;
};

}  // namespace augurfs::cli
