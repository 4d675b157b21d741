#pragma once

// Traces that are held in memory.

#include <sys/mman.h>
#include <unistd.h>

#include <vector>

#include "trace/formats/formats.h"
#include "trace/replay/survey.h"

namespace augurfs::testing {

inline Result<Fd> file_holding(std::string_view bytes) {
  Fd file = TRY(own(memfd_create("test", MFD_CLOEXEC)));
  TRY(write_at(file.get(), bytes, 0));
  return file;
}

// Of events or of operations.
template <typename Item>
Result<std::vector<Item>> parse_trace(std::string_view text, Unreadable* unreadable = nullptr) {
  TextInput input = TRY(TextInput::open(TRY(file_holding(text))));
  std::vector<Item> items;
  const std::function<bool(const Item&)> keep = [&](const Item& item) {
    items.push_back(item);
    return true;
  };
  const Unreadable left_out = TRY(formats::read_trace(input, keep));
  if (unreadable != nullptr) *unreadable = left_out;
  return items;
}

inline replay::OperationSource source_of(const std::vector<Operation>& operations) {
  return [&operations](const OperationVisitor& visit) {
    std::ignore = std::ranges::all_of(operations, visit);
    return Status();
  };
}

}  // namespace augurfs::testing
