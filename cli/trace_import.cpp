#include <fmt/core.h>
#include <unistd.h>

#include <atomic>
#include <climits>
#include <map>
#include <nlohmann/json.hpp>

#include "base/checksum.h"
#include "base/path.h"
#include "base/text.h"
#include "cli/client.h"
#include "cli/commands.h"
#include "cli/progress.h"
#include "cli/source_command.h"
#include "cli/trace_input.h"
#include "cli/traces.h"
#include "trace/frame.h"

namespace augurfs::cli {
namespace {

// The root is searched for with this many of the trace's paths, among this many of the directories above
// each.
constexpr size_t kSamplePaths = 1000;
constexpr size_t kDeepestRoot = 12;
constexpr size_t kEventsInAFrame = 4096;
constexpr size_t kLargestLesson = 4 * kMiB;

// The directory that is taught, mounted or not.
class Pupil {
 public:
  static Result<Pupil> of(const ImportOptions& options) {
    Pupil pupil;
    MountOptions& source = pupil.unmounted_;
    source.source = options.directory;
    source.state = options.state;
    pupil.client_ = TRY(daemon_for(source));
    source.source = resolve_path(source.source);
    if (!pupil.client_) {
      pupil.source_ = TRY(explain(open_at(AT_FDCWD, source.source, O_PATH | O_DIRECTORY),
                                  "cannot use " + options.directory, "give a directory"));
      source = TRY(options_for_unmounted(source, SourceCommand::State::made));
    }
    return pupil;
  }

  [[nodiscard]] const std::string& path() const { return unmounted_.source; }
  // Of a path in the directory, the one that the history keeps.
  [[nodiscard]] std::string in_source(std::string_view path) const {
    return join(client_ ? client_->where().relative : "", path);
  }

  [[nodiscard]] Result<std::vector<bool>> has(std::vector<std::string> paths) const {
    std::vector<bool> exists;
    for (std::string& path : paths) {
      path = in_source(path);
      if (!client_) exists.push_back(stat_beneath(source_.get(), path).has_value());
    }
    if (!client_) return exists;
    return TRY(client_->ask("exists", {{"paths", paths}})).at("exists").get<std::vector<bool>>();
  }

  // Returns how many of the events were taken.
  [[nodiscard]] Result<uint64_t> teach(const std::string& frames) const {
    const Json lesson{{"frames", frames}};
    const Json reply =
        TRY(client_ ? client_->ask("teach", lesson)
                    : run_on_source(unmounted_, {"teach", lesson, SourceCommand::State::made}));
    return reply.at("taught").get<uint64_t>();
  }

 private:
  std::optional<Client> client_;
  MountOptions unmounted_;
  Fd source_;
};

struct Glance {
  std::vector<std::string> paths;
  WallTime last_time;
  uint64_t events = 0;
  bool has_users = false;
};

Result<Glance> glance_at(TraceInput& input) {
  Glance glance;
  // Those with the lowest hashes are a sample of the whole trace.
  std::map<uint64_t, std::string> sample;
  TRY(input.read_batches([&](std::span<const Event> events) {
    for (const Event& event : events) {
      ++glance.events;
      glance.last_time = std::max(glance.last_time, event.time);
      glance.has_users = glance.has_users || event.uid != Uid{};
      if (!event.path.starts_with('/') || event.op == Op::missing || event.path.size() >= PATH_MAX) continue;
      sample.try_emplace(hash64(event.path), event.path);
      if (sample.size() > kSamplePaths) sample.erase(std::prev(sample.end()));
    }
  }));
  for (const auto& [hash, path] : sample) glance.paths.push_back(tidy_path(path));
  return glance;
}

// The directory's own path, if the trace uses that. Otherwise the one under which most of the trace's files
// are found in the directory.
Result<std::string> find_root(const std::vector<std::string>& paths, const Pupil& pupil) {
  std::map<std::string, uint64_t> found{{"/", 0}};
  for (size_t depth = 0; depth <= kDeepestRoot; ++depth) {
    std::vector<std::string> roots;
    std::vector<std::string> rests;
    for (const std::string& path : paths) {
      size_t slash = 0;
      for (size_t left = depth; left > 0 && slash != std::string::npos; --left)
        slash = path.find('/', slash + 1);
      if (slash == std::string::npos || slash + 1 == path.size()) continue;
      roots.push_back(path.substr(0, std::max<size_t>(slash, 1)));
      rests.push_back(path.substr(slash + 1));
    }
    const std::vector<bool> exists = TRY(pupil.has(std::move(rests)));
    for (size_t i = 0; i < roots.size(); ++i) found[roots[i]] += exists.at(i) ? 1U : 0U;
  }
  const auto best = std::ranges::max_element(found, {}, [](const auto& each) { return each.second; });
  const bool names_it = std::ranges::any_of(
      paths, [&](const std::string& path) { return relative_to(pupil.path(), path).has_value(); });
  return names_it && 2 * found[pupil.path()] >= best->second ? pupil.path() : best->first;
}

// Makes an event of the trace into one of the directory.
struct Translation {
  const Pupil& pupil;
  std::string trace_root;
  std::string root;
  Clock::duration shift{};
  std::optional<Uid> uid{};
  // strace shows the name that a program was started by, and the daemon the file that it leads to.
  bool resolves_programs = false;
  std::pair<std::string, std::string> last_program{};

  bool move(std::string& path) const {
    const std::string tidy = tidy_path(join(trace_root, path));
    const std::optional<std::string_view> inside = tidy.starts_with('/') ? relative_to(root, tidy) : tidy;
    if (!inside || relative_to("..", *inside)) return false;
    path = pupil.in_source(inside == "." ? "" : *inside);
    return path.size() < PATH_MAX;
  }

  bool apply(Event& event) {
    if (!move(event.path) || is_hint(event) || event.exe.size() >= PATH_MAX ||
        event.target.size() >= PATH_MAX)
      return false;
    // As for a second path that is excluded.
    if (has_second_path(event.op) && (event.target.empty() || !move(event.target))) event.target.clear();
    event.time += shift;
    event.uid = uid.value_or(event.uid);
    if (!resolves_programs || !event.exe.starts_with('/')) return true;
    if (event.exe != last_program.first) last_program = {event.exe, resolve_path(event.exe)};
    event.exe = last_program.second;
    return true;
  }
};

// Sends events on in the history's own encoding, a few megabytes at a time.
class Lessons {
 public:
  explicit Lessons(const Pupil& pupil) : pupil_(pupil) {}

  Status add(const Event& event) {
    encoder_->add(event);
    if (++pending_ < kEventsInAFrame && encoder_->pending_bytes() < kMiB) return {};
    end_frame();
    return frames_.size() >= kLargestLesson || encoder_->name_memory() >= 4 * kLargestLesson ? send()
                                                                                             : Status();
  }

  Status send() {
    end_frame();
    if (!frames_.empty()) taught_ += TRY(pupil_.teach(std::exchange(frames_, {})));
    encoder_ = std::make_unique<FrameEncoder>();
    return {};
  }

  [[nodiscard]] uint64_t taught() const { return taught_; }

 private:
  void end_frame() {
    if (std::exchange(pending_, 0) > 0) frames_ += encoder_->finish();
  }

  const Pupil& pupil_;
  std::unique_ptr<FrameEncoder> encoder_ = std::make_unique<FrameEncoder>();
  std::string frames_;
  size_t pending_ = 0;
  uint64_t taught_ = 0;
};

}  // namespace

Status import_trace(const ImportOptions& options, bool json) {
  const Pupil pupil = TRY(Pupil::of(options));
  TraceInput input = TRY(TraceInput::open(options.trace, true));
  const Glance glance = TRY(glance_at(input));
  if (glance.events == 0) return fail(EINVAL, options.trace + " holds no events; record a trace of some");

  Translation translation{pupil, input.root(), options.root.empty() ? input.root() : tidy_path(options.root)};
  if (translation.root.empty()) translation.root = TRY(find_root(glance.paths, pupil));
  // Uses fade with age, so old times would teach nothing and cool what is hot.
  if (!options.keep_times) translation.shift = wall_now() - glance.last_time;
  translation.resolves_programs = input.format() == "strace";
  if (!glance.has_users && (input.format() == "strace" || input.format() == "fatrace"))
    translation.uid = Uid{geteuid()};
  if (options.uid) translation.uid = Uid{*options.uid};

  Lessons lessons(pupil);
  Status status;
  uint64_t outside = 0;
  {
    std::atomic<uint64_t> done = 0;
    const Progress progress(
        [&] { return fmt::format("teaching: {} of {} events", done.load(), glance.events); });
    TRY(input.read([&](Event event) {
      ++done;
      if (translation.apply(event)) return (status = lessons.add(event)).has_value();
      ++outside;
      return true;
    }));
    TRY(status);
    TRY(lessons.send());
  }
  if (outside == glance.events)
    return fail(EINVAL,
                fmt::format("nothing in {} lies under {}; give the path that stands for {} with --root",
                            options.trace, translation.root, options.directory));

  const uint64_t excluded = glance.events - outside - lessons.taught();
  if (json) {
    fmt::print("{}\n", to_text(Json{{"format", input.format()},
                                    {"root", translation.root},
                                    {"events", lessons.taught()},
                                    {"outside", outside},
                                    {"excluded", excluded},
                                    {"unreadable_lines", input.unreadable().rows}}));
  } else {
    fmt::print("taught {} events, taking {} in the trace for {}; {} lie outside it, and {} are excluded\n",
               lessons.taught(), printable(translation.root), printable(options.directory), outside,
               excluded);
  }
  return {};
}

}  // namespace augurfs::cli
