// What the files of a trace were like, and how much was moved by the opens that do not say.

#include <sys/stat.h>

#include "base/checksum.h"
#include "trace/replay/inference.h"

namespace augurfs::replay {
namespace {

uint64_t opening_key(const Operation& operation) {
  return hash64(operation.path, static_cast<uint32_t>(operation.actor.pid));
}

uint32_t permissions_needed_by(const Operation& operation) {
  if (operation.verb == Verb::open) {
    const bool writes = operation.opens_to_write() || operation.has(OpenFlag::kTruncate);
    return (operation.access != Access::write ? S_IRUSR : 0U) | (writes ? S_IWUSR : 0U);
  }
  if (operation.handle != Handle::none || !moves_data(operation.verb)) return 0;
  return operation.verb == Verb::write || operation.verb == Verb::truncate ? S_IWUSR : S_IRUSR;
}

}  // namespace

void Inference::note_written(uint64_t index, Range range) {
  if (range.length == 0) return;
  Range& written = survey_.hindsight[index].written;
  survey_.written_bytes =
      std::min(survey_.written_bytes - std::min(survey_.written_bytes, written.length) + range.length,
               Operation::kLargestSize);
  written = range;
}

void Inference::learn_attributes(FileNumber file, const SeenAttributes& seen) {
  Facts& known = facts(file);
  if (!known.first_permissions && !known.mode_set) known.first_permissions = seen.permissions;
  if (known.identity == 0) known.identity = seen.identity;
  if (!seen.size) return;
  const std::optional<uint64_t> writer = std::exchange(known.silent_writer, std::nullopt);
  if (writer && known.size && *seen.size > *known.size) {
    const Range growth{*known.size, *seen.size - *known.size};
    note_written(*writer, growth);
    known.story.wrote(growth, true);
  }
  known.story.saw_size(*seen.size);
  known.size = seen.size;
}

void Inference::learn_permissions(const Operation& operation, const Tree::Outcome& outcome) {
  Facts& known = facts(outcome.file);
  if (operation.permissions &&
      (operation.verb == Verb::chmod || (outcome.created && known.origin == Origin::made)))
    known.mode_set = {index_, *operation.permissions};
  const uint32_t needed =
      outcome.created && known.origin == Origin::made ? 0 : permissions_needed_by(operation);
  if (!known.mode_set) {
    known.needed_permissions |= needed;
  } else if ((needed & ~known.mode_set->second) != 0) {
    survey_.hindsight[known.mode_set->first].more_permissions |= needed;
  }
}

void Inference::learn_opening(const Operation& operation, const Tree::Outcome& outcome) {
  Facts& known = facts(outcome.file);
  known.executed = known.executed || operation.access == Access::execute;
  if (operation.handle != Handle::none && survey_.has_transfers) return;
  if (operation.handle == Handle::none)
    openings_.touch(OpenKey{opening_key(operation)}) = {index_, outcome.file,
                                                        operation.has(OpenFlag::kAppend)};
  if (operation.range.length > 0) {
    note_written(index_, operation.range);
    known.story.wrote(operation.range, false);
    known.size = std::max(known.size.value_or(0), operation.range.end());
  } else if (operation.opens_to_write()) {
    known.silent_writer = index_;
  }
}

void Inference::learn(const Operation& operation, const Tree::Outcome& outcome) {
  Facts& known = facts(outcome.file);
  const Verb verb = operation.verb;
  const Range& range = operation.range;
  known.opened = known.opened || verb == Verb::open || verb == Verb::read || verb == Verb::write;
  if (verb == Verb::truncate || operation.has(OpenFlag::kTruncate) ||
      (outcome.created && known.origin == Origin::made)) {
    known.story.truncated();
    known.size = verb == Verb::truncate ? range.length : 0;
    if (verb != Verb::truncate) known.silent_writer.reset();
  }
  if ((verb == Verb::read || verb == Verb::write) && !operation.at_most) {
    survey_.has_transfers = survey_.has_transfers || operation.handle != Handle::none;
    if (verb == Verb::read) {
      known.story.read(range);
    } else {
      known.story.wrote(range, operation.has(OpenFlag::kAppend));
      known.silent_writer.reset();
      survey_.written_bytes = std::min(survey_.written_bytes + range.length, Operation::kLargestSize);
    }
  }
  learn_permissions(operation, outcome);
  learn_attributes(outcome.file, operation.seen);
  if (verb == Verb::open) learn_opening(operation, outcome);
}

// Returns whether the operation is dealt with.
bool Inference::learn_in_hindsight(const Operation& operation) {
  if (!operation.in_hindsight) return false;
  const Opening* const opening = openings_.find(OpenKey{opening_key(operation)});
  if (opening == nullptr) {
    if (operation.verb == Verb::close) return true;
    survey_.hindsight[index_].stands_alone = true;
    return false;
  }
  Facts& known = facts(opening->file);
  Range range = operation.range;
  if (operation.verb == Verb::read) {
    survey_.hindsight[opening->index].read.add(range);
    known.story.read(range);
    return true;
  }
  if (range.length > 0) {
    if (const uint64_t size = operation.seen.size.value_or(0); size > 0) {
      // Where the bytes went is not recorded, so they are taken to end the file.
      range.length = std::min(range.length, size);
      range.offset = size - range.length;
    } else if (operation.verb == Verb::write) {
      range.length =
          std::min(range.length + survey_.hindsight[opening->index].written.length, Operation::kLargestSize);
    }
    note_written(opening->index, range);
    // A file that was only written over in place had its size before.
    if (opening->appends) known.story.wrote(range, true);
    known.silent_writer.reset();
  }
  learn_attributes(opening->file, operation.seen);
  return true;
}

}  // namespace augurfs::replay
