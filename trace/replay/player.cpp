#include "trace/replay/player.h"

#include <unistd.h>

#include <cstdio>

#include "base/checksum.h"
#include "base/directory.h"
#include "trace/replay/filler.h"

namespace augurfs::replay {
namespace {

// The most that is moved in one call.
constexpr uint64_t kTransferBytes = 256 * kKiB;
// A pipe or terminal that is already in the directory must not hold the replay up.
constexpr int kQuietly = O_NONBLOCK | O_NOCTTY;

int open_flags_of(const Operation& operation) {
  const auto flag_if = [](bool applies, int flag) { return applies ? flag : 0; };
  const bool creates = operation.creation != Creation::never;
  return flag_if(operation.access == Access::write, O_WRONLY) |
         flag_if(operation.access == Access::read_write, O_RDWR) | flag_if(creates, O_CREAT) |
         flag_if(creates && operation.has(OpenFlag::kExclusive), O_EXCL) |
         flag_if(operation.has(OpenFlag::kAppend), O_APPEND) |
         flag_if(operation.has(OpenFlag::kTruncate), O_TRUNC) |
         flag_if(operation.has(OpenFlag::kSync), O_DSYNC) | flag_if(!operation.follows, O_NOFOLLOW) |
         flag_if(operation.wants_directory && !creates, O_DIRECTORY) | kQuietly;
}

// Writing to a device that is already in the directory would reach outside it.
Status check_regular(const Fd& file) {
  return S_ISREG(TRY(stat_of(file.get())).st_mode) ? Status() : fail(ENODEV);
}

Status list_directory(int fd) {
  return for_each_entry(fd, [](const dirent64& /*entry*/) { return true; });
}

}  // namespace

Stage::Stage(const Confinement& confined)
    : directory(confined), ordinary_(4 * kTransferBytes, '\0'), compressed_(ordinary_) {
  const Filler filler;
  filler.fill("written", 0, ordinary_);
  filler.fill("written.gz", 0, compressed_);
}

std::shared_ptr<Fd> Stage::find(Handle handle) const {
  const Lock lock(mutex_);
  const auto found = files_.find(handle);
  return found == files_.end() ? nullptr : found->second;
}

void Stage::set(Handle handle, std::shared_ptr<Fd> file) {
  // The old one is closed outside the lock.
  const Lock lock(mutex_);
  file.swap(files_[handle]);
  if (!files_[handle]) files_.erase(handle);
}

std::string_view Stage::contents(const Step& step, uint64_t offset, uint64_t most) const {
  const std::string& path = step.operation.path;
  const std::string_view pool = Filler::is_compressed(path) ? compressed_ : ordinary_;
  return pool.substr((hash32(path) + offset) % (pool.size() - kTransferBytes),
                     std::min(most, kTransferBytes));
}

Result<uint64_t> Player::read(int fd, Range range) {
  buffer_.resize(std::max<uint64_t>(buffer_.size(), std::min(range.length, kTransferBytes)));
  uint64_t done = 0;
  // A read that got nothing is a call all the same.
  for (bool more = true; more;) {
    const size_t wanted = std::min<uint64_t>(buffer_.size(), range.length - done);
    const ssize_t count =
        TEMP_FAILURE_RETRY(pread(fd, buffer_.data(), wanted, static_cast<off_t>(range.offset + done)));
    TRY(check(count));
    done += static_cast<uint64_t>(count);
    more = done < range.length && static_cast<size_t>(count) == wanted;
  }
  performance_.bytes_read += done;
  return done;
}

Status Player::write(int fd, const Step& step) {
  const Range range = step.operation.range;
  for (uint64_t offset = range.offset; offset < range.end();) {
    const std::string_view bytes = stage_.contents(step, offset, range.end() - offset);
    TRY(write_at(fd, bytes, offset));
    offset += bytes.size();
    performance_.bytes_written += bytes.size();
  }
  return {};
}

Status Player::open(const Step& step) {
  const Operation& operation = step.operation;
  const Clock::time_point start = Clock::now();
  Result<Fd> opened = stage_.directory.open(operation.path, open_flags_of(operation),
                                            harmless(operation.permissions.value_or(0644)));
  performance_.open_latency = Clock::now() - start;
  const auto file = std::make_shared<Fd>(TRY(std::move(opened)));
  if (operation.opens_to_write()) TRY(check_regular(*file));
  if (operation.handle != Handle::none) stage_.set(operation.handle, file);

  for (const Range& range : step.reads) {
    const Result<uint64_t> got = read(file->get(), range);
    if (got) continue;
    if (got.error().code != EISDIR) return Failure(got.error());
    return operation.handle == Handle::none ? list_directory(file->get()) : Status();
  }
  return write(file->get(), step);
}

Result<std::shared_ptr<Fd>> Player::descriptor_for(const Step& step) {
  const Operation& operation = step.operation;
  // The handle is unknown if it was opened before the part that is played.
  if (std::shared_ptr<Fd> known = stage_.find(operation.handle)) return known;
  const bool writes = operation.verb == Verb::write || operation.verb == Verb::truncate;
  const int flags = (writes ? O_WRONLY : O_RDONLY) | (operation.has(OpenFlag::kAppend) ? O_APPEND : 0) |
                    (operation.verb == Verb::list ? O_DIRECTORY : 0) | (operation.follows ? 0 : O_NOFOLLOW);
  const bool same = step.file != FileNumber::none && kept_.file == step.file;
  if (same && operation.verb != Verb::list && (kept_.flags == flags || operation.verb == Verb::sync))
    return kept_.fd;
  auto file = std::make_shared<Fd>(TRY(stage_.directory.open(operation.path, flags | kQuietly)));
  if (writes) TRY(check_regular(*file));
  kept_ = {step.file, flags, file};
  return file;
}

Status Player::use_contents(const Step& step) {
  const Operation& operation = step.operation;
  const std::shared_ptr<Fd> file = TRY(descriptor_for(step));
  const int fd = file->get();
  switch (operation.verb) {
    case Verb::read: {
      const uint64_t got = TRY(read(fd, operation.range));
      return operation.at_most || got == operation.range.length ? Status() : fail(Tree::kShortRead);
    }
    case Verb::write: return write(fd, step);
    case Verb::truncate: return check(ftruncate(fd, static_cast<off_t>(operation.range.length)));
    case Verb::list: return list_directory(fd);
    default: return check(fsync(fd));
  }
}

Status Player::use_attributes(const Operation& operation) {
  std::shared_ptr<Fd> file = stage_.find(operation.handle);
  if (!file) {
    const int flags =
        O_PATH | (follows_last(operation) ? 0 : O_NOFOLLOW) | (operation.wants_directory ? O_DIRECTORY : 0);
    file = std::make_shared<Fd>(TRY(stage_.directory.open(operation.path, flags)));
  }
  if (operation.verb == Verb::touch)
    return check(utimensat(AT_FDCWD, proc_path(file->get()).c_str(), nullptr, 0));
  const Stat st = TRY(stat_of(file->get()));
  if (operation.verb != Verb::chmod || S_ISLNK(st.st_mode)) return {};
  if (!S_ISREG(st.st_mode) && !S_ISDIR(st.st_mode)) return fail(ENODEV);
  if (S_ISDIR(st.st_mode)) {
    // Who may enter the directory itself is not for a trace to say.
    const Stat root = TRY(stat_of(stage_.directory.root()));
    if (st.st_dev == root.st_dev && st.st_ino == root.st_ino) return {};
  }
  const mode_t mode =
      harmless(operation.permissions.value_or(st.st_mode)) | (S_ISDIR(st.st_mode) ? S_IRWXU : 0);
  return check(chmod(proc_path(file->get()).c_str(), mode));
}

Status Player::change_name(const Operation& operation) {
  const auto [directory, last] = TRY(stage_.directory.entry(operation.path));
  const int at = directory.get();
  const char* const name = last.c_str();
  switch (operation.verb) {
    case Verb::readlink: return read_link(at, last).map([](const std::string& /*text*/) {});
    case Verb::unlink: return check(unlinkat(at, name, 0));
    case Verb::rmdir: return check(unlinkat(at, name, AT_REMOVEDIR));
    case Verb::symlink: {
      const std::string target = inward_target(operation.target, TRY(stage_.directory.depth_of(directory)));
      return check(symlinkat(target.c_str(), at, name));
    }
    case Verb::mkdir:
      return check(mkdirat(at, name, harmless(operation.permissions.value_or(0755)) | S_IRWXU));
    // Whatever it was, a regular file stands in.
    default: return check(mknodat(at, name, S_IFREG | harmless(operation.permissions.value_or(0644)), 0));
  }
}

Status Player::change_two_names(const Operation& operation) {
  if (operation.verb == Verb::link) {
    const Fd file =
        TRY(stage_.directory.open(operation.path, O_PATH | (follows_last(operation) ? 0 : O_NOFOLLOW)));
    const Confinement::Entry to = TRY(stage_.directory.entry(operation.target));
    return check(linkat(AT_FDCWD, proc_path(file.get()).c_str(), to.directory.get(), to.name.c_str(),
                        AT_SYMLINK_FOLLOW));
  }
  const Confinement::Entry from = TRY(stage_.directory.entry(operation.path));
  const Confinement::Entry to = TRY(stage_.directory.entry(operation.target));
  const unsigned keeps = operation.has(OpenFlag::kExclusive) ? RENAME_NOREPLACE : 0;
  return check(renameat2(from.directory.get(), from.name.c_str(), to.directory.get(), to.name.c_str(),
                         operation.verb == Verb::exchange ? RENAME_EXCHANGE : keeps));
}

Status Player::perform(const Step& step) {
  const Operation& operation = step.operation;
  const Verb verb = operation.verb;
  if (moves_data(verb) || verb == Verb::list) return use_contents(step);
  if (verb == Verb::stat || verb == Verb::chmod || verb == Verb::touch) return use_attributes(operation);
  kept_ = {};
  if (verb == Verb::open) return open(step);
  if (verb != Verb::close)
    return has_second_path(verb) ? change_two_names(operation) : change_name(operation);
  stage_.set(operation.handle, nullptr);
  return {};
}

Performance Player::play(const Step& step) {
  performance_ = {};
  const Clock::time_point start = Clock::now();
  const Status status = perform(step);
  performance_.latency = Clock::now() - start;
  performance_.error = status ? 0 : status.error().code;
  return performance_;
}

}  // namespace augurfs::replay
