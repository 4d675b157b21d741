#include "layout/cold/notes.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <random>

#include "base/checksum.h"
#include "base/directory.h"
#include "base/file_copy.h"
#include "base/log.h"
#include "base/sync.h"
#include "base/text.h"

namespace augurfs {
namespace {

// A note is a symbolic link, which a journalling filesystem keeps in order with the changes that follow it.
constexpr std::string_view kNotePrefix = "swap-";
constexpr std::string_view kNoteMagic = "AUGURSWP ";
constexpr uint64_t kNoteVersion = 1;
constexpr std::string_view kAsidePrefix = ".augurfs-";
constexpr std::string_view kAsideSuffix = ".part";
constexpr size_t kIdDigits = 16;

std::string new_note_id() {
  std::random_device random;
  return fmt::format("{:08x}{:08x}", random(), random());
}

std::string aside_for(std::string_view id) { return fmt::format("{}{}{}", kAsidePrefix, id, kAsideSuffix); }

std::string note_text(SwapNote::Kind kind, uint64_t inode, std::string_view path) {
  const std::string body = fmt::format("{} {} {}", static_cast<char>(kind), inode, path);
  return fmt::format("{}{} {:x} {}", kNoteMagic, kNoteVersion, hash32(body), body);
}

Result<SwapNote::Left> read_note(int state, const std::string& name) {
  const std::string text = TRY(read_link(state, name));
  const std::vector<std::string_view> words = split(text, ' ');
  if (words.size() < 4) return fail(EBADMSG);
  // The checksum of any later version is to cover the version too, so that damage cannot pass for one.
  const std::string versioned =
      fmt::format("{}{}", words[1], std::string_view(words[2].end(), text.data() + text.size()));
  if (number_after(text, kNoteMagic) > kNoteVersion && words[2] == fmt::format("{:x}", hash32(versioned))) {
    return fail(EPROTONOSUPPORT,
                "the note " + name + " comes from a newer release; upgrade augurfs or give another --state");
  }
  if (words.size() < 5 || words[4].end() == text.data() + text.size()) return fail(EBADMSG);
  SwapNote::Left left{static_cast<SwapNote::Kind>(words[3].front()),
                      {words[4].end() + 1, text.data() + text.size()},
                      number_after(words[4], ""),
                      aside_for(name.substr(kNotePrefix.size()))};
  if (note_text(left.kind, left.inode, left.path) != text) return fail(EBADMSG);
  return left;
}

Result<std::vector<std::string>> note_names(int state) {
  std::vector<std::string> names = TRY(list_names(state));
  std::erase_if(names, [](const std::string& name) { return !name.starts_with(kNotePrefix); });
  return names;
}

}  // namespace

SwapNote::SwapNote(int state, Kind kind, const Site& site, const Stat& file)
    : state_(state), id_(new_note_id()) {
  const std::string name = std::string(kNotePrefix) + id_;
  written_ = !site.path.empty() &&
             symlinkat(note_text(kind, file.st_ino, site.path).c_str(), state, name.c_str()) == 0;
  if (const auto folder = stat_of(state); !written_ || (folder && folder->st_dev == file.st_dev)) return;
  directory_apart_ = site.directory;
  if (sync_file(state)) return;
  unlinkat(state, name.c_str(), 0);
  written_ = false;
}

SwapNote::~SwapNote() {
  // Nothing else keeps two disks in order.
  if (written_ && (!directory_apart_ || sync_directory(*directory_apart_)))
    unlinkat(state_, (std::string(kNotePrefix) + id_).c_str(), 0);
}

std::string SwapNote::aside() const { return aside_for(id_); }

bool SwapNote::is_aside(std::string_view name) {
  return name.size() == kAsidePrefix.size() + kIdDigits + kAsideSuffix.size() &&
         name.starts_with(kAsidePrefix) && name.ends_with(kAsideSuffix);
}

bool SwapNote::any_left(int state) { return !note_names(state).value_or(std::vector<std::string>()).empty(); }

Status SwapNote::check_versions(int state) {
  for (const std::string& name : TRY(note_names(state))) {
    if (const auto left = read_note(state, name); !left && left.error().code == EPROTONOSUPPORT)
      return Failure(left.error());
  }
  return {};
}

Result<size_t> SwapNote::mend_all(int state, const std::function<Status(const Left&)>& mend) {
  const std::vector<std::string> names = TRY(note_names(state));
  for (const std::string& name : names) {
    const auto left = read_note(state, name);
    if (!left && left.error().code != EBADMSG && left.error().code != EINVAL) {
      log_warning("cannot read the note of an interrupted change yet: " + left.error().text());
      continue;
    }
    if (!left) log_warning("the note of an interrupted change cannot be read; run augurfs check --repair");
    const Status mended = left ? mend(*left) : Status();
    if (mended) {
      unlinkat(state, name.c_str(), 0);
    } else {
      log_warning(explain(mended.error(), "cannot clear up after the interrupted change of " + left->path)
                      .value()
                      .text());
    }
  }
  return names.size();
}

}  // namespace augurfs
