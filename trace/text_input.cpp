#include "trace/text_input.h"

#include <fmt/core.h>

#define ZLIB_CONST
#include <zlib.h>

#include <algorithm>

namespace augurfs {

void TextInput::Close::operator()(gzFile_s* file) const { gzclose(file); }

Result<TextInput> TextInput::open(Fd fd) {
  TextInput input;
  input.file_.reset(gzdopen(fd.get(), "rb"));
  if (!input.file_) return fail(ENOMEM);
  fd.release();
  return input;
}

Status TextInput::convert(std::string_view bytes) {
  unconverted_ += bytes;
  char* in = unconverted_.data();
  size_t in_left = unconverted_.size();
  const size_t had = text_.size();
  size_t out_left = 2 * in_left;
  text_.resize(had + out_left);
  char* out = &text_[had];
  const bool failed = iconv(from_utf16_.get(), &in, &in_left, &out, &out_left) == static_cast<size_t>(-1);
  // EINVAL only means that the last character is not all here yet.
  if (failed && (errno != EINVAL || ended_))
    return fail(EILSEQ, "it starts as UTF-16 but is not; save it as UTF-8");
  text_.resize(text_.size() - out_left);
  unconverted_.erase(0, unconverted_.size() - in_left);
  return {};
}

Status TextInput::fill() {
  std::string chunk(64 * kKiB, '\0');
  const int count = gzread(file_.get(), chunk.data(), static_cast<unsigned>(chunk.size()));
  int trouble = Z_OK;
  gzerror(file_.get(), &trouble);
  if (trouble == Z_ERRNO) return fail_errno();
  if (count < 0 || trouble != Z_OK)
    return fail(EBADMSG, "its compression is damaged or cut short; get a whole copy");
  std::string_view bytes(chunk.data(), static_cast<size_t>(count));
  ended_ = bytes.empty();

  if (!std::exchange(begun_, true)) {
    if (bytes.starts_with("\xef\xbb\xbf")) bytes.remove_prefix(3);
    if (bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff")) {
      iconv_t converter = iconv_open("UTF-8", "UTF-16");
      TRY(check(reinterpret_cast<intptr_t>(converter) == -1 ? -1 : 0));
      from_utf16_.reset(converter);
    } else if (bytes.find('\0') != std::string_view::npos) {
      return fail(EILSEQ, "it is not text, or is UTF-16 with no byte-order mark; save it as text in UTF-8");
    }
  }
  text_.erase(0, std::exchange(start_, 0));
  if (from_utf16_) return convert(bytes);
  text_ += bytes;
  return {};
}

Result<std::string_view> TextInput::beginning() {
  if (!begun_) TRY(fill());
  return text_;
}

Result<std::optional<std::string_view>> TextInput::next_line() {
  while (true) {
    const std::string_view rest = std::string_view(text_).substr(start_);
    const auto end = static_cast<size_t>(
        std::ranges::find_if(rest, [](char c) { return c == '\n' || c == '\r'; }) - rest.begin());
    if (end > kLongestLine) {
      return fail(EMSGSIZE, fmt::format("line {} is longer than {}; check that this is a trace",
                                        line_number_ + 1, format_size(kLongestLine)));
    }
    // A CR may be the first half of a line's end.
    if (end + 1 >= rest.size() && !ended_) {
      TRY(fill());
      continue;
    }
    if (rest.empty()) return std::nullopt;
    line_end_ = rest.substr(end, rest.substr(end).starts_with("\r\n") ? 2 : 1);
    start_ += end + line_end_.size();
    ++line_number_;
    return rest.substr(0, end);
  }
}

}  // namespace augurfs
