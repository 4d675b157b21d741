// nfsdump: TIME FROM TO T|U C2|C3|R2|R3 XID NUMBER PROCEDURE [STATUS] KEY VALUE..., with numbers in
// hexadecimal.

#include <absl/container/flat_hash_map.h>
#include <sys/stat.h>

#include <array>
#include <climits>
#include <deque>

#include "base/checksum.h"
#include "trace/cells.h"
#include "trace/formats/nfs_names.h"
#include "trace/formats/readers.h"
#include "trace/formats/scanner.h"

namespace augurfs::formats {
namespace {

// A call waits this long for its reply, and for later calls to show the names of its handles.
constexpr size_t kHeldNfsCalls = 32768;
constexpr size_t kMostListedNames = 262144;

struct NfsProcedure {
  std::string_view name;
  // Nothing if it is about no file.
  std::optional<Verb> verb;
  bool takes_name = false;
};

constexpr auto kNfsProcedures = std::to_array<NfsProcedure>({
    {"getattr", Verb::stat},
    {"access", Verb::stat},
    {"lookup", Verb::stat, true},
    {"setattr", Verb::touch},
    {"readlink", Verb::readlink},
    {"read", Verb::read},
    {"write", Verb::write},
    {"commit", Verb::sync},
    {"create", Verb::open, true},
    {"mkdir", Verb::mkdir, true},
    {"mknod", Verb::mknod, true},
    {"symlink", Verb::symlink, true},
    {"remove", Verb::unlink, true},
    {"rmdir", Verb::rmdir, true},
    {"rename", Verb::rename, true},
    {"link", Verb::link},
    {"readdir", Verb::list},
    {"readdirp", Verb::list},
    {"null", {}},
    {"fsstat", {}},
    {"statfs", {}},
    {"fsinfo", {}},
    {"pathconf", {}},
    {"root", {}},
    {"writecache", {}},
});

struct NfsLine {
  WallTime time;
  bool is_call = false;
  std::string_view client;
  std::string_view server;
  std::string_view id;
  std::string_view procedure;
  std::string_view status;
  std::vector<std::pair<std::string_view, std::string_view>> fields;

  // Where a key comes twice, the first is of the file and the second of its directory.
  [[nodiscard]] std::optional<std::string_view> text(std::initializer_list<std::string_view> keys) const {
    for (const std::string_view key : keys) {
      for (const auto& [name, value] : fields) {
        if (name == key) return value;
      }
    }
    return std::nullopt;
  }
  [[nodiscard]] std::optional<uint64_t> number(std::initializer_list<std::string_view> keys) const {
    const std::optional<uint64_t> value = Scanner(text(keys).value_or("")).take_number(16);
    return value ? std::optional(std::min(*value, Operation::kLargestSize)) : std::nullopt;
  }
  [[nodiscard]] NfsHandle handle_from(std::string_view digits) const {
    return digits.empty() ? NfsHandle::none
                          : NfsHandle{hash64(digits, hash64(server.substr(0, server.rfind('.'))))};
  }
  [[nodiscard]] NfsHandle handle(std::initializer_list<std::string_view> keys) const {
    return handle_from(text(keys).value_or(""));
  }
};

std::optional<NfsLine> take_nfs_header(Scanner& scanner) {
  const std::optional<WallTime> time = parse_time(scanner.take_word());
  const std::string_view from = scanner.take_word();
  const std::string_view to = scanner.take_word();
  const std::string_view transport = scanner.take_word();
  const std::string_view kind = scanner.take_word();
  const bool is_call = kind == "C2" || kind == "C3";
  if (!time || (transport != "T" && transport != "U") || (!is_call && kind != "R2" && kind != "R3"))
    return std::nullopt;
  NfsLine line{*time, is_call, is_call ? from : to, is_call ? to : from, scanner.take_word(), {}, {}, {}};
  scanner.take_word();
  line.procedure = scanner.take_word();
  if (!is_call) line.status = scanner.take_word();
  return line;
}

void take_nfs_fields(Scanner& scanner, NfsLine& line) {
  while (!scanner.done()) {
    const std::string_view key = scanner.take_word();
    if (key == "con" || key.starts_with("status=")) return;
    if (scanner.take("\"")) {
      const size_t end = scanner.rest().find("\" ");
      std::string_view value = scanner.take_bytes(end);
      if (!scanner.take("\"") && value.ends_with('"')) value.remove_suffix(1);
      line.fields.emplace_back(key, value);
    } else {
      line.fields.emplace_back(key, scanner.take_word());
    }
  }
}

bool is_nfs_name(std::string_view name) {
  return !name.empty() && name.size() <= NAME_MAX && name.find('/') == std::string_view::npos;
}

bool is_dots(std::string_view name) { return name == "." || name == ".."; }

int errno_of_nfs(uint64_t status) {
  constexpr uint64_t kLastLikeErrno = 31;
  switch (status) {
    case 63: return ENAMETOOLONG;
    case 66: return ENOTEMPTY;
    case 69: return EDQUOT;
    case 70: return ESTALE;
    default: return status <= kLastLikeErrno ? static_cast<int>(status) : EIO;
  }
}

SeenAttributes nfs_attributes(const NfsLine& line, NfsHandle file) {
  constexpr std::array<uint32_t, 8> kTypes{0, S_IFREG, S_IFDIR, S_IFBLK, S_IFCHR, S_IFLNK, S_IFSOCK, S_IFIFO};
  SeenAttributes seen{.size = line.number({"size"})};
  if (const uint64_t type = line.number({"ftype"}).value_or(0); type < kTypes.size())
    seen.type = kTypes[type];
  if (const auto mode = line.number({"mode"})) seen.permissions = *mode & ALLPERMS;
  if (seen.type == S_IFREG && line.number({"nlink"}).value_or(1) > 1)
    seen.identity = static_cast<uint64_t>(file);
  return seen;
}

// A call and its reply. If that was not captured, the call is taken to have succeeded.
struct NfsExchange {
  uint64_t key = 0;
  bool answered = false;
  Operation operation;
  // Its name is empty if the call is about the handle itself.
  NfsName first;
  NfsName second;
  NfsHandle result{};
  std::vector<std::pair<std::string, NfsHandle>> listed;
};

Status read_nfs_call(const NfsLine& line, const NfsProcedure& procedure, NfsExchange& exchange) {
  Operation& operation = exchange.operation;
  const std::string_view host = line.client.substr(0, line.client.rfind('.')).substr(0, 64);
  const auto uid = static_cast<uint32_t>(line.number({"euid"}).value_or(0));
  // Each user of each client counts as one process.
  const Pid pid{static_cast<uint32_t>(hash64(host, uid) % INT32_MAX) + 1};
  operation.actor = {pid,
                     pid,
                     {},
                     Uid{uid},
                     static_cast<uint32_t>(line.number({"egid"}).value_or(0)),
                     "nfs:" + std::string(host)};
  operation.time = line.time;
  operation.follows = false;

  const Verb verb = operation.verb;
  exchange.first = {line.handle({"fh", "file"}),
                    std::string(procedure.takes_name ? line.text({"name", "fn"}).value_or("") : "")};
  if (exchange.first.directory == NfsHandle::none ||
      (procedure.takes_name && !is_nfs_name(exchange.first.name)))
    return fail(EINVAL, "its call lacks a file handle or a name");
  if (has_second_path(verb)) {
    const auto name =
        verb == Verb::link ? line.text({"name", "fn", "name2", "fn2"}) : line.text({"name2", "fn2"});
    exchange.second = {line.handle({"fh2"}), std::string(name.value_or(""))};
    if (exchange.second.directory == NfsHandle::none || !is_nfs_name(exchange.second.name))
      return fail(EINVAL, "its call lacks a second file handle or name");
  }
  if (const auto mode = line.number({"mode"}); mode && *mode != UINT32_MAX)
    operation.permissions = *mode & ALLPERMS;
  if (verb == Verb::symlink) operation.target = line.text({"sdata", "fn2"}).value_or("").substr(0, PATH_MAX);
  if (verb == Verb::read || verb == Verb::write) {
    operation.range = {line.number({"off", "offset"}).value_or(0),
                       line.number({"count", "tcount"}).value_or(0)};
    operation.at_most = verb == Verb::read;
  } else if (verb == Verb::open) {
    operation.creation = Creation::certain;
    operation.access = Access::write;
    if (line.text({"how"}).value_or("U") != "U") operation.flags = OpenFlag::kExclusive;
  } else if (const auto size = line.number({"size"}); verb == Verb::touch && size && *size != UINT32_MAX) {
    operation.verb = Verb::truncate;
    operation.range.length = *size;
  } else if (verb == Verb::touch && operation.permissions) {
    operation.verb = Verb::chmod;
  }
  return {};
}

void read_nfs_listing(const NfsLine& line, NfsExchange& exchange) {
  for (const auto& [key, value] : line.fields) {
    if (key.starts_with("name-"))
      exchange.listed.emplace_back(is_nfs_name(value) ? value : ".", NfsHandle::none);
    if (key.starts_with("fh-") && !exchange.listed.empty())
      exchange.listed.back().second = line.handle_from(value);
  }
  std::erase_if(exchange.listed, [](const auto& entry) { return is_dots(entry.first); });
}

class NfsdumpReader : public LineReader {
 public:
  explicit NfsdumpReader(Output& output) : output_(output) {}

  Status read(std::string_view text, uint64_t /*number*/) override {
    Scanner scanner(text);
    std::optional<NfsLine> line = take_nfs_header(scanner);
    if (!line) return fail(EINVAL, "it is not a line of nfsdump");
    if (line->status == "SHORT" || scanner.rest().starts_with("SHORT PACKET"))
      return fail(EINVAL, "its packet was captured only in part");
    const auto* const procedure = std::ranges::find(kNfsProcedures, line->procedure, &NfsProcedure::name);
    if (procedure == kNfsProcedures.end()) return fail(EINVAL, "its procedure is not one of NFS 2 or 3");
    if (!procedure->verb) return {};
    take_nfs_fields(scanner, *line);
    const uint64_t key = hash64(line->id, hash64(line->client, hash64(line->procedure)));
    if (!line->is_call) return read_reply(*line, key);

    // A call that is sent again is still one call.
    if (const auto earlier = calls_.find(key); earlier != calls_.end() && !earlier->second->answered)
      return {};
    NfsExchange exchange;
    exchange.key = key;
    exchange.operation.verb = *procedure->verb;
    TRY(read_nfs_call(*line, *procedure, exchange));
    calls_[key] = &held_.emplace_back(std::move(exchange));
    while (held_.size() > kHeldNfsCalls || listed_names_ > kMostListedNames) release();
    return {};
  }

  void finish() override {
    while (!held_.empty()) release();
  }

 private:
  Status read_reply(const NfsLine& line, uint64_t key) {
    const auto call = calls_.find(key);
    if (call == calls_.end()) return fail(EINVAL, "it answers a call that is not in the trace");
    const std::optional<uint64_t> status = line.status == "OK" ? 0 : Scanner(line.status).take_number(16);
    if (!status) return fail(EINVAL, "its reply has no status");
    NfsExchange& exchange = *call->second;
    Operation& operation = exchange.operation;
    if (std::exchange(exchange.answered, true)) return {};
    operation.error = errno_of_nfs(*status);
    if (operation.error != 0) return {};

    const Verb verb = operation.verb;
    const bool named = !exchange.first.name.empty();
    exchange.result = named ? line.handle({"fh"}) : exchange.first.directory;
    // Other replies describe the directory.
    if (exchange.result != NfsHandle::none && verb != Verb::link)
      operation.seen = nfs_attributes(line, exchange.result);
    if (verb == Verb::readlink) operation.target = line.text({"name", "fn"}).value_or("").substr(0, PATH_MAX);
    if (const auto count = line.number({"count"}); count && verb == Verb::read) {
      operation.range.length = std::min(operation.range.length, *count);
      operation.at_most = false;
    }
    if (named && exchange.result != NfsHandle::none && !is_dots(exchange.first.name))
      names_.foresee(exchange.result, verb == Verb::stat ? exchange.first : NfsName());
    if (verb == Verb::list) read_nfs_listing(line, exchange);
    listed_names_ += exchange.listed.size();
    for (const auto& [name, file] : exchange.listed) {
      if (file != NfsHandle::none) names_.foresee(file, {exchange.first.directory, name});
    }
    return {};
  }

  void release() {
    NfsExchange& exchange = held_.front();
    Operation& operation = exchange.operation;
    if (is_dots(exchange.first.name) && exchange.result != NfsHandle::none)
      exchange.first = {exchange.result, ""};
    const NfsName& first = exchange.first;
    operation.path = first.name.empty() ? names_.path_of(first.directory) : names_.path_of(first);
    if (has_second_path(operation.verb)) operation.target = names_.path_of(exchange.second);
    output_.emit(operation);
    if (operation.error == 0) follow_names(exchange);

    if (const auto call = calls_.find(exchange.key); call != calls_.end() && call->second == &exchange)
      calls_.erase(call);
    listed_names_ -= exchange.listed.size();
    held_.pop_front();
  }

  void follow_names(const NfsExchange& exchange) {
    const Verb verb = exchange.operation.verb;
    if (verb == Verb::link) {
      names_.bind(exchange.second, exchange.first.directory);
    } else if (verb == Verb::unlink || verb == Verb::rmdir) {
      names_.unbind(exchange.first);
    } else if (verb == Verb::rename) {
      const NfsHandle moved = names_.unbind(exchange.first);
      names_.unbind(exchange.second);
      if (moved != NfsHandle::none) names_.bind(exchange.second, moved);
    } else if (!exchange.first.name.empty() && exchange.result != NfsHandle::none) {
      names_.bind(exchange.first, exchange.result);
    }
    for (const auto& [name, file] : exchange.listed) {
      const NfsName entry{exchange.first.directory, name};
      if (file != NfsHandle::none) names_.bind(entry, file);
      const Operation& listing = exchange.operation;
      output_.emit({.time = listing.time,
                    .actor = listing.actor,
                    .verb = Verb::note,
                    .path = names_.path_of(entry),
                    .follows = false});
    }
  }

  Output& output_;
  NfsNames names_;
  std::deque<NfsExchange> held_;
  // Points into `held_`.
  absl::flat_hash_map<uint64_t, NfsExchange*> calls_;
  size_t listed_names_ = 0;
};

}  // namespace

bool is_nfsdump_line(std::string_view line) {
  Scanner scanner(line);
  return take_nfs_header(scanner).has_value();
}

std::unique_ptr<LineReader> make_nfsdump_reader(Output& output) {
  return std::make_unique<NfsdumpReader>(output);
}

}  // namespace augurfs::formats
