#include "fs/supervisor/supervisor.h"

#include <fmt/core.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <thread>

#include "base/log.h"
#include "fs/advice.h"
#include "fs/daemon.h"
#include "fs/preparations.h"
#include "fs/signals.h"
#include "fs/supervisor/child.h"
#include "fs/supervisor/hang_detector.h"
#include "layout/cold/census.h"

namespace augurfs {
namespace {

// A daemon that has served for this long was not failing from the start.
constexpr auto kProvenAfter = 1s;
constexpr int kFailuresBeforeCaution = 3;
constexpr int kMostFailures = 5;
constexpr auto kLongestOutage = 1200ms;
constexpr auto kLongestEnding = 20s;

// How a child has ended.
struct Fate {
  // Empty if it has ended in order.
  std::string cause;
  // Why it would not start.
  std::optional<Error> refusal;
  Clock::duration served{};
};

std::string cause_of(int status) {
  if (WIFSIGNALED(status)) return fmt::format("was ended by signal {}", WTERMSIG(status));
  return status == 0 ? "" : fmt::format("exited with status {}", WEXITSTATUS(status));
}

// In case the fault lies in what was learned, or in the work that follows from it.
MountOptions without_speculation(MountOptions options) {
  options.predictor = "none";
  options.hot_size = Bytes{0};
  options.compress_after.reset();
  return options;
}

class Supervisor {
 public:
  Supervisor(const MountOptions& options, Folders& folders, const std::function<void()>& on_ready)
      : options_(options), folders_(folders), on_ready_(on_ready) {}

  Status run() {
    signals_ = TRY(receive_signals({SIGINT, SIGTERM, SIGHUP, SIGCHLD}));
    TRY(mount(options_.mountpoint));
    // Under another name it is spared by whoever kills every augurfs.
    prctl(PR_SET_NAME, "augur-supervise");
    const Status supervised = supervise();
    free_lingering_threads();
    const Status ended = connection_.end();
    if (!ended) log_error(ended.error().text());
    return supervised ? ended : supervised;
  }

 private:
  Status mount(const std::string& mountpoint) {
    // Without a ledger each new daemon gets a new mount.
    std::ignore = ledger_.make();
    connection_ = TRY(Connection::mount(folders_.source, mountpoint, options_.fuse_options));
    return {};
  }

  Status supervise() {
    for (bool is_last = false;;) {
      const Fate fate = run_child([&](const DaemonContext& context) {
        return serve(context.succession.cautious ? without_speculation(options_) : options_, folders_,
                     context);
      });
      if (fate.refusal && !announced_) return Failure(*fate.refusal);
      const bool aborted = connection_.is_over() && connection_.place();
      if (fate.cause.empty() && (!aborted || told_to_end_)) return {};
      const std::string what = "the daemon " + (fate.cause.empty() ? "lost its connection" : fate.cause);
      const bool can_take_over = !connection_.is_over() && ledger_.allows_takeover() && connection_.resend();

      if (told_to_end_ || (connection_.is_over() && !aborted)) {
        log_warning(what + " while it was being ended");
        // One more, which ends at once, can still have the kernel's mapped pages written back.
        if (can_take_over && !std::exchange(is_last, true)) continue;
        return recover() ? Status() : give_up(what);
      }
      if (keeps_failing(fate)) return give_up(what);
      ++restarts_;
      log_warning(
          what + (can_take_over ? "; another takes over" : "; mounting again") +
          (failures_ >= kFailuresBeforeCaution ? ", without prediction, hot region or compression" : ""));
      // What it lacked may be there again in a moment.
      if (fate.refusal) std::this_thread::sleep_for(HangDetector::kInterval);
      if (const Status mounted = can_take_over ? Status() : remount(); !mounted)
        return give_up(mounted.error().text());
    }
  }

  bool keeps_failing(const Fate& fate) {
    failures_ = fate.served < kProvenAfter ? failures_ + 1 : 1;
    if (!failing_since_) failing_since_ = Clock::now();
    return failures_ >= kMostFailures ||
           (failures_ > kFailuresBeforeCaution && Clock::now() - *failing_since_ > kLongestOutage);
  }

  // They wait for requests that no daemon will answer.
  void free_lingering_threads() {
    if (!lingering_.empty() && !connection_.resend()) connection_.abort();
  }

  Status remount() {
    free_lingering_threads();
    Status mounted;
    TRY(std::exchange(connection_, {}).end([&](const std::string& place) { mounted = mount(place); }));
    return mounted;
  }

  bool recover() {
    return run_child(
               [&](const DaemonContext& /*context*/) {
                 return recover_source(without_speculation(options_), folders_);
               },
               true)
        .cause.empty();
  }

  Status give_up(const std::string& why) {
    Census census(folders_.state.fd());
    const bool recovered = recover();
    census.load();
    const std::string places = source_arguments(options_.source, options_.state);
    const std::string message = fmt::format(
        "{}; giving up, which leaves {} a plain directory{}; {} stored as NAME{}: run augurfs restore {}",
        why, options_.source, recovered ? "" : "; for the newest files, run augurfs check --repair " + places,
        census.is_known() ? fmt::format("{} cold files are", census.totals().files) : "any cold files are",
        kColdSuffix, places);
    if (options_.log != LogTarget::standard_error) log_error(message);
    return fail(EIO, message);
  }

  Fate run_child(const std::function<Status(const DaemonContext&)>& work, bool is_brief = false) {
    const pid_t supervisor = getpid();
    const auto pulse = map_shared_memory<Pulse>();
    const auto body = [&](Child::Parent& parent) {
      prctl(PR_SET_NAME, "augurfs");
      // Whoever runs it in the foreground knows only of the supervisor.
      if (options_.foreground) prctl(PR_SET_PDEATHSIG, SIGTERM);
      signals_ = Fd();
      return work(
          {connection_, ledger_, **pulse, {supervisor, restarts_, failures_ >= kFailuresBeforeCaution}, [&] {
             parent.report({});
           }});
    };
    auto child = pulse ? Child::start(body) : Failure(pulse.error());
    if (!child) return {"could not be started: " + child.error().text(), child.error()};
    if (told_to_end_) kill(child->pid(), SIGTERM);
    return watch(*child, **pulse, is_brief);
  }

  Fate watch(Child& child, const Pulse& pulse, bool is_brief) {
    Fate fate;
    HangDetector detector(child.pid(), pulse);
    std::optional<Clock::time_point> ready_at;
    bool killed = false;
    for (Clock::time_point next_look = Clock::now() + HangDetector::kInterval;;) {
      std::array<pollfd, 2> sources{{{signals_.get(), POLLIN, 0}, {child.fd(), POLLIN, 0}}};
      const auto pause = std::chrono::ceil<std::chrono::milliseconds>(next_look - Clock::now());
      poll(sources.data(), sources.size(), static_cast<int>(std::max(pause, 0ms).count()));
      const bool signalled = sources[0].revents != 0;
      if (signalled) pass_signals_on(child);
      const std::optional<int> status = signalled || killed ? child.reap() : std::nullopt;

      if (const std::optional<Status> report = child.take_report(); report && *report) {
        ready_at = Clock::now();
        failing_since_.reset();
        if (!std::exchange(announced_, true)) on_ready_();
      } else if (report) {
        fate.refusal = report->error();
      }
      if (ready_at && !killed) fate.served = Clock::now() - *ready_at;
      if (status) {
        if (!killed) fate.cause = fate.refusal ? "failed: " + fate.refusal->text() : cause_of(*status);
        return fate;
      }
      if (Clock::now() < next_look) continue;

      next_look = Clock::now() + HangDetector::kInterval;
      while (!lingering_.empty() && lingering_.back().reap()) lingering_.pop_back();
      if (killed && detector.is_harmless()) {
        lingering_.push_back(std::move(child));
        return fate;
      }
      const bool is_to_end = is_brief || told_to_end_;
      const bool overdue = is_to_end && detector.silence() > kLongestEnding;
      if (killed) continue;
      // One that is stopped keeps commands waiting, and its leases in force, with no request to show for it.
      if (!overdue && !detector.hangs(is_to_end || connection_.has_requests() || child.is_stopped())) {
        next_look = Clock::now() + detector.pause();
        continue;
      }
      kill(child.pid(), SIGKILL);
      killed = true;
      fate.cause = "hung";
      fate.served -= (HangDetector::kLooks + 1) * HangDetector::kInterval;
      next_look = Clock::now() + HangDetector::kInterval / 4;
    }
  }

  void pass_signals_on(const Child& child) {
    while (const std::optional<int> signal = take_signal(signals_)) {
      if (*signal == SIGCHLD) continue;
      told_to_end_ = true;

      kill(child.pid(), SIGTERM);
      kill(child.pid(), SIGCONT);
    }
  }

  const MountOptions& options_;
  Folders& folders_;
  const std::function<void()>& on_ready_;
  Fd signals_;
  Ledger ledger_;
  Connection connection_;
  // Dead daemons with threads that are waiting for the kernel.
  std::vector<Child> lingering_;

  bool announced_ = false;
  uint32_t restarts_ = 0;
  // In a row, with no proven daemon between them.
  int failures_ = 0;
  std::optional<Clock::time_point> failing_since_;
  bool told_to_end_ = false;
};

Status run_alone(const MountOptions& options, Folders& folders, const std::function<void()>& on_ready) {
  Connection connection = TRY(Connection::mount(folders.source, options.mountpoint, options.fuse_options));
  Ledger none;
  Pulse pulse{};
  const Status served = serve(options, folders, {connection, none, pulse, {}, on_ready});
  const Status ended = connection.end();
  return served ? ended : served;
}

}  // namespace

Status run_mount(const MountOptions& options, const std::function<void()>& on_ready) {
  log_to_standard_error();
  Folders folders = TRY(prepare_to_mount(options));
  start_log(options.log, folders.state.fd(), options.mountpoint);
  Status status = options.supervised ? Supervisor(options, folders, on_ready).run()
                                     : run_alone(options, folders, on_ready);
  log_to_standard_error();
  if (!status) folders.state.undo();
  return status;
}

}  // namespace augurfs
