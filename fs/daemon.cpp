#include "fs/daemon.h"

#include <absl/cleanup/cleanup.h>
#include <sched.h>

#include <csignal>

#include "base/heap.h"
#include "base/log.h"
#include "fs/control_commands.h"
#include "fs/greeting.h"
#include "fs/preparations.h"
#include "fs/request_loop.h"
#include "fs/services.h"
#include "fs/session.h"
#include "fs/signals.h"
#include "fs/supervisor/takeover.h"

namespace augurfs {
namespace {

Status start_background_work(Services& services) {
  Filesystem& filesystem = services.filesystem;
  TRY(services.attribute_trees.start());
  TRY(filesystem.births.start());
  return filesystem.cold_keeper.start();
}

// A command that took long has probably freed much. A quick one may be asked for again and again.
auto run_and_tidy(Services& services, std::string_view request) {
  const Clock::time_point start = Clock::now();
  const absl::Cleanup tidy = [&] {
    if (Clock::now() - start > 50ms) release_free_memory();
  };
  return run_control_command(services, request);
}

// Returns whether a signal has ended it.
Result<bool> answer_requests(Services& services, const DaemonContext& context) {
  Filesystem& filesystem = services.filesystem;
  const Fd signals = TRY(receive_signals({SIGINT, SIGTERM, SIGHUP}));
  const StopSignal ended = TRY(StopSignal::make());
  ControlServer listener = TRY(explain(ControlServer::listen(), "cannot open the control socket"));
  filesystem.control_address = listener.address();
  const Session session =
      TRY(Session::adopt(filesystem, context.connection.fd(), services.options.fuse_options));

  TRY(explain(answer_greeting(session.get(), context.ledger), "cannot greet the kernel", "mount again"));
  TRY(services.learner->start());
  if (const Status recovered = services.recover(); !recovered) log_warning(recovered.error().text());
  // A new region must not take the room that recovery needs.
  TRY(services.hot_keeper.start());
  if (const Status leasing = filesystem.leases.start(); !leasing) {
    log_warning("cannot watch the source, so warm lookups will be slower: " + leasing.error().text());
  }
  Takeover takeover(filesystem, session.get(), context.ledger, context.succession.cautious);
  // Files must be in the source by the time that it shows again.
  const absl::Cleanup settle_newborns = [&] { filesystem.births.stop(); };
  TRY(start_background_work(services));
  RequestLoop loop(session.get(), services.options.poll_time, ended, context.pulse, takeover);
  TRY(loop.start());
  // These may wait for a request, so they have to stop before the loop does.
  const absl::Cleanup stop_notices = [&] {
    takeover.wait();
    filesystem.leases.stop();
    filesystem.stop_dropping_pages();
  };
  TRY(takeover.end_old_leases());
  ControlServer control = std::move(listener);
  TRY(control.start([&](std::string_view request) { return run_and_tidy(services, request); }));
  const absl::Cleanup interrupt_commands = [&] {
    filesystem.cold_keeper.stop();
    services.hot_keeper.stop();
  };
  context.on_ready();

  if (!ended.wait_beside(signals.get())) return false;
  log_info("ending on a signal");
  // What has been written to a mapping is still in the kernel, and would go with the connection.
  for (const OpenFilePtr& file : filesystem.open_files.all()) {
    if (file->may_be_mapped_for_writing) filesystem.kernel.drop_pages(file->node->id);
  }
  return true;
}

}  // namespace

Status serve(const MountOptions& options, const Folders& folders, const DaemonContext& context) {
  context.ledger.open();
  const std::unique_ptr<Services> services =
      TRY(Services::make(options, folders.source, folders.state, context.ledger));
  // The facts are struck as their owners go, and the kernel is not told.
  const absl::Cleanup spoil_ledger = [&] { context.ledger.spoil(); };
  services->succession = context.succession;
  return TRY(answer_requests(*services, context)) ? context.connection.end() : Status();
}

Status recover_source(const MountOptions& options, const Folders& folders) {
  Ledger none;
  return TRY(Services::make(options, folders.source, folders.state, none))->recover();
}

Result<ControlMessage> run_unmounted(MountOptions options, std::string_view request) {
  log_to_standard_error();
  const Folders folders = TRY(Folders::open(options));
  TRY(Services::check_versions(folders.state));
  options.predictor = "none";  // It loads what any predictor has saved, and saves nothing.
  if (const Bytes present = RegionFile::present_size(folders.state.fd());
      !options.hot_size && present >= RegionFile::kSmallest)
    options.hot_size = present;
  Ledger none;
  const std::unique_ptr<Services> services =
      TRY(Services::make(options, folders.source, folders.state, none));
  return run_control_command(*services, request);
}

}  // namespace augurfs
