#include "cli/settings.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>

#include "base/text.h"
#include "layout/region_file.h"
#include "predict/predictor.h"
#include "trace/cells.h"
#include "trace/when.h"

namespace augurfs::cli {
namespace {

template <typename Target, typename Value>
Status store(Target& target, Result<Value> value) {
  target = TRY(std::move(value));
  return {};
}

// `words` are in the order of the enumeration.
template <typename Enum>
Result<Enum> word_among(const std::string& text, const std::vector<std::string>& words) {
  const auto found = std::ranges::find(words, lower_case(text));
  if (found == words.end())
    return fail(EINVAL, fmt::format("'{}' is not one of {}", text, joined(words, ", ")));
  return static_cast<Enum>(found - words.begin());
}

Result<bool> truth_in(const std::string& text) {
  const auto which = word_among<size_t>(text, {"true", "false", "yes", "no", "on", "off", "1", "0"});
  return which.map([](size_t index) { return index % 2 == 0; });
}

template <typename Number>
Result<Number> number_up_to(const std::string& text, Number most) {
  Number value{};
  const char* end = text.data() + text.size();
  const auto [rest, error] = std::from_chars(text.data(), end, value);
  if (error == std::errc() && rest == end && value >= 0 && value <= most) return value;
  return fail(EINVAL, fmt::format("'{}' is not a number from 0 to {}", text, most));
}

Status read_compress_after(const std::string& text, MountOptions& options) {
  options.compress_after.reset();
  const std::string word = lower_case(text);
  return word == "never" || word == "off" ? Status() : store(options.compress_after, age_in(text));
}

Status read_predictor(const std::string& text, MountOptions& options) {
  TRY(make_predictor(text));
  options.predictor = text;
  return {};
}

std::vector<std::string> birth_words() { return {"predicted", "never", "always"}; }
std::vector<std::string> log_words() { return {"file", "journal", "stderr"}; }

std::vector<Setting> make_settings() {
  using Text = const std::string&;
  std::vector<std::string> predictors;
  for (const std::string_view name : predictor_names()) predictors.emplace_back(name);
  return {
      {"no-supervisor", "", "Serve in one process, which nothing restarts",
       [](Text text, MountOptions& to) {
         return store(to.supervised, truth_in(text).map(std::logical_not()));
       }},
      {"log", "WHERE",
       "journal, file or stderr (default: journal under systemd, else stderr with --foreground, else file)",
       [](Text text, MountOptions& to) { return store(to.log, word_among<LogTarget>(text, log_words())); },
       log_words()},
      {"state", "DIR",
       "Folder for the history, model and hot region (default: SOURCE/.augurfs, or on a local disk for a "
       "shared or read-only source)",
       [](Text text, MountOptions& to) { return store(to.state, Result<std::string>(text)); }},
      {"hot-size", "SIZE", "Reserved hot region; 0 turns it off (default: 256M, less on a small disk)",
       [](Text text, MountOptions& to) {
         return store(to.hot_size, size_of_at_least(text, RegionFile::kSmallest, true));
       }},
      {"cache-size", "SIZE", "Page-locked cache (default: 5% of memory, at most 512M)",
       [](Text text, MountOptions& to) { return store(to.cache_size, parse_size(text)); }},
      {"history-size", "SIZE", "Most disk for the history (default: 64M)",
       [](Text text, MountOptions& to) {
         return store(to.history_size, size_of_at_least(text, {64 * kKiB}, false));
       }},
      {"predictor", "NAME",
       fmt::format("One of {} (default: {})", joined(predictors, ", "), kDefaultPredictor), read_predictor,
       predictors},
      {"alpha", "A", "Cost of a wrong prediction, where a miss costs 1 (default: 0)",
       [](Text text, MountOptions& to) { return store(to.alpha, number_up_to(text, 100.0)); }},
      {"exclude", "GLOB", "Never record, prefetch, copy or compress these, beside keys and password stores",
       [](Text text, MountOptions& to) {
         to.exclusions.push_back(text);
         return Status();
       }},
      {"compress-after", "AGE", "Compress files that have not been used for this long (default: never)",
       read_compress_after},
      {"born-hot", "WHICH",
       "Which new files are born in the hot region: predicted (the default), never or always",
       [](Text text, MountOptions& to) {
         return store(to.born_hot, word_among<BornHot>(text, birth_words()));
       },
       birth_words()},
      {"shared", "", "Other machines write to the source (default: on for network and FUSE sources)",
       [](Text text, MountOptions& to) { return store(to.shared, truth_in(text)); }},
      {"poll", "MICROSECONDS", "Within a burst, poll this long for the next request (default: 500)",
       [](Text text, MountOptions& to) -> Status {
         to.poll_time = std::chrono::microseconds(TRY(number_up_to(text, 100'000)));
         return {};
       }},
  };
}

}  // namespace

std::span<const Setting> mount_settings() {
  static const std::vector<Setting> kSettings = make_settings();
  return kSettings;
}

const Setting* setting_named(std::string_view name) {
  const auto found = std::ranges::find(mount_settings(), name, &Setting::name);
  return found == mount_settings().end() ? nullptr : &*found;
}

Result<std::chrono::seconds> age_in(const std::string& text) {
  return std::chrono::ceil<std::chrono::seconds>(TRY(parse_age(text)));
}

Result<Bytes> size_of_at_least(const std::string& text, Bytes least, bool zero_is_off) {
  const Bytes size = TRY(parse_size(text));
  if (size < least && (size.count > 0 || !zero_is_off))
    return fail(EINVAL, "it must be at least " + format_size(least.count));
  return size;
}

}  // namespace augurfs::cli
