#include "predict/memories.h"

namespace augurfs {
namespace {

// In a saved count: the times follow, and more files than one.
constexpr uint64_t kSavedVaried = 16;

Memory memory_of_one(FileId file, uint8_t count) { return {{file}, (uint64_t{1} << count) - 1, count}; }

}  // namespace

void Memory::add(FileId file) {
  constexpr uint64_t kLatestOfEach =
      1U | 1U << kDepth | 1U << 2 * kDepth | 1U << 3 * kDepth | uint64_t{1} << 4 * kDepth;
  uint64_t bits = all_times;
  if (files[0] != file) {
    size_t at = 0;
    while (at + 1 < kFiles && files[at] != file && times(at) != 0) ++at;
    const uint64_t before = (uint64_t{1} << at * kDepth) - 1;
    const uint64_t after = ~uint64_t{0} << (at + 1) * kDepth;
    bits = (bits & after) | (bits & before) << kDepth | (files[at] == file ? times(at) : 0);
    for (; at > 0; --at) files[at] = files[at - 1];
    files[0] = file;
  }
  all_times = (bits & ~(kLatestOfEach << (kDepth - 1))) << 1U | 1U;
  if (count < kDepth) ++count;
}

Memories::Brief::Brief(const Memory& memory)
    : halves(std::bit_cast<std::array<uint32_t, 2>>(memory.files[0])),
      count(memory.count),
      is_varied(memory.times(1) != 0) {}

void Memories::prefetch(std::span<const uint64_t> keys) const {
  for (const uint64_t key : keys) briefs_.prefetch_tags(key);
  for (const uint64_t key : keys) briefs_.prefetch_value(key);
}

const Memory& Memories::expand(uint64_t key, const Brief& brief, Memory& spare) const {
  if (const Memory* whole = brief.is_varied ? varied_.find(key) : nullptr) return *whole;
  spare = memory_of_one(brief.latest(), brief.is_varied ? 1 : brief.count);
  return spare;
}

const Memory* Memories::find(uint64_t key, Memory& spare) const {
  const Brief* brief = briefs_.find(key);
  return brief == nullptr ? nullptr : &expand(key, *brief, spare);
}

void Memories::store(uint64_t key, const Memory& memory, Brief& brief) {
  const Brief shortened(memory);
  if (shortened.is_varied) varied_.touch(key) = memory;
  if (!shortened.is_varied && brief.is_varied) varied_.erase(key);
  brief = shortened;
}

bool Memories::add_if_known(uint64_t key, FileId next) {
  Brief* brief = briefs_.use(key);
  if (brief == nullptr) return false;
  if (!brief->is_varied && brief->latest() == next) {
    if (brief->count < Memory::kDepth) ++brief->count;
    return true;
  }
  Memory spare;
  Memory memory = expand(key, *brief, spare);
  memory.add(next);
  store(key, memory, *brief);
  return true;
}

void Memories::add_new(uint64_t key, FileId next) { briefs_.touch(key) = Brief(memory_of_one(next, 1)); }

void Memories::prune(const std::function<bool(FileId)>& is_known) {
  briefs_.erase_if([&](uint64_t key, const Brief& brief) {
    Memory spare;
    return std::ranges::none_of(expand(key, brief, spare).named(), std::cref(is_known));
  });
  varied_.erase_if([&](uint64_t key, const Memory& /*memory*/) {
    const Brief* brief = briefs_.find(key);
    return brief == nullptr || !brief->is_varied;
  });
}

void Memories::save(Encoder& out) const {
  out.number(briefs_.slots());
  out.number(varied_.slots());
  out.number(size());
  briefs_.for_each([&](uint64_t key, const Brief& brief) {
    Memory spare;
    const Memory& memory = expand(key, brief, spare);
    const bool is_varied = memory.times(1) != 0;
    out.word32(ContextKey::check_of(key));
    out.number(ContextKey::mark_of(key));
    out.number(memory.count + (is_varied ? kSavedVaried : 0));
    if (is_varied) out.number(memory.all_times);
    for (const FileId file : memory.named()) out.word64(static_cast<uint64_t>(file));
  });
}

// Tables of the same size take the contexts in the order of their memory, and lose none.
void Memories::load(Decoder& in) {
  briefs_.reserve(in.number());
  varied_.reserve(in.number());
  for (uint64_t left = in.count(); left > 0 && in.ok(); --left) {
    const uint32_t check = in.word32();
    const uint64_t key = ContextKey::from(check, in.number());
    const uint64_t form = in.number();
    const auto count = static_cast<uint8_t>(form % kSavedVaried);
    Memory memory = memory_of_one(FileId::none, count);
    if (form >= kSavedVaried)
      memory.all_times = in.number_up_to((uint64_t{1} << Memory::kFiles * Memory::kDepth) - 1);
    if (count == 0 || count > Memory::kDepth || memory.times(0) == 0) in.reject();
    for (FileId& file : std::span(memory.files).first(memory.named().size())) file = FileId{in.word64()};
    if (!in.ok()) break;
    store(key, memory, briefs_.touch(key));
    if (count > 1) briefs_.use(key);  // It has proved useful.
  }
}

}  // namespace augurfs
