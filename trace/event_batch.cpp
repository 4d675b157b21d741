#include "trace/event_batch.h"

#include <array>
#include <cstring>

namespace augurfs {
namespace {

constexpr size_t kLargestKeptBatch = kMiB;

// The binding names every field, so that a new one cannot be left out.
template <typename SomeEvent, typename VisitNumbers, typename VisitTexts>
void visit_fields(SomeEvent& event, const VisitNumbers& numbers, const VisitTexts& texts) {
  auto& [time, pid, ppid, uid, gid, exe, op, path, target, access, flags, mode, size, offset, bytes_read,
         bytes_written, waited] = event;
  numbers(time, pid, ppid, uid, gid, op, access, flags, mode, size, offset, bytes_read, bytes_written,
          waited);
  texts(exe, path, target);
}

template <typename... Numbers>
void pack_numbers(std::string& bytes, const Numbers&... numbers) {
  std::array<char, (sizeof(Numbers) + ...)> packed;
  size_t at = 0;
  ((std::memcpy(&packed[at], &numbers, sizeof numbers), at += sizeof numbers), ...);
  bytes.append(packed.data(), packed.size());
}

template <typename... Numbers>
void unpack_numbers(std::string_view& rest, Numbers&... numbers) {
  ((std::memcpy(static_cast<void*>(&numbers), rest.data(), sizeof numbers),
    rest.remove_prefix(sizeof numbers)),
   ...);
}

void pack_text(std::string& bytes, const std::string& text) {
  pack_numbers(bytes, static_cast<uint32_t>(text.size()));
  bytes += text;
}

void unpack_text(std::string_view& rest, std::string& text) {
  uint32_t length = 0;
  unpack_numbers(rest, length);
  text = rest.substr(0, length);
  rest.remove_prefix(length);
}

}  // namespace

void EventBatch::add(const Event& event) {
  // A lack of memory must not leave half an event.
  const size_t most =
      bytes_.size() + sizeof event + event.exe.size() + event.path.size() + event.target.size();
  if (most > bytes_.capacity()) bytes_.reserve(2 * most);
  visit_fields(
      event, [&](const auto&... numbers) { pack_numbers(bytes_, numbers...); },
      [&](const auto&... texts) { (pack_text(bytes_, texts), ...); });
  ++size_;
}

Event& EventBatch::unpack(std::string_view& rest) {
  visit_fields(
      unpacked_, [&](auto&... numbers) { unpack_numbers(rest, numbers...); },
      [&](auto&... texts) { (unpack_text(rest, texts), ...); });
  return unpacked_;
}

void EventBatch::for_each(const std::function<void(Event&)>& visit) {
  for (std::string_view rest = bytes_; !rest.empty();) visit(unpack(rest));
}

void EventBatch::clear() {
  bytes_.clear();
  if (bytes_.capacity() > kLargestKeptBatch) bytes_.shrink_to_fit();
  size_ = 0;
}

}  // namespace augurfs
