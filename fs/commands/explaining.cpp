#include "base/path.h"
#include "fs/commands/commands.h"
#include "fs/commands/rules.h"
#include "predict/temporaries.h"

namespace augurfs::commands {
namespace {

std::string_view name_of(Need need) {
  if (need == Need::data) return "data";
  return need == Need::name ? "lookup" : "listing";
}

// What would be expected of the name if it were created as the request says. What that leaves out is taken
// from the latest file with a name like it.
Json rules_for(const Call& call) {
  std::ignore = call.services.learner->report();  // It catches up.
  able::Birth birth{call.path,
                    "",
                    Uid{call.request.value("uid", 0U)},
                    call.request.value("gid", 0U),
                    call.request.value("usual_mode", 0644U),
                    Access::write};
  if (const std::optional<able::Birth> like = call.services.attribute_trees.birth_like(call.path)) {
    birth = *like;
    birth.path = call.path;
  }
  birth.exe = call.request.value("program", birth.exe);
  birth.mode = call.request.value("mode", birth.mode);

  Json rules = Json::object();
  const auto forest = call.services.attribute_trees.fresh_forest();
  for (size_t i = 0; i < able::kProperties; ++i) {
    const able::Rule rule = forest->trees[i].rule_for(birth);
    if (rule.tally.count > 0) rules[std::string(name_of(static_cast<able::Property>(i)))] = describe(rule);
  }
  return {{"program", birth.exe},
          {"mode", value_of(birth, able::Attribute::mode)},
          {"born_hot", call.services.filesystem.births.would_bear(birth)},
          {"rules", rules}};
}

}  // namespace

Json explain_path(const Call& call) {
  Services& services = call.services;
  const std::string& path = call.path;
  const Births::NewbornPtr newborn = services.filesystem.births.find(path);
  const auto stored = find_stored_beneath(services.source.fd->get(), path);
  const auto st = newborn ? stat_of(newborn->form->crib->fd()->get())
                          : stored.map([](const Stored& found) { return as_plain(found.st, found.cold); });
  const bool cold = stored && stored->cold;
  const bool exists = st && !services.source.hides(path);
  const auto held = exists ? services.cache.holding(InodeKey::of(*st), FileVersion::of(*st)) : std::nullopt;
  services.hot.await_index();
  const HotEntryPtr hot = exists ? services.hot.find(*st) : nullptr;
  const bool excluded = services.exclusions.covers(path);

  Json next = Json::array();
  for (const Model::Successor& successor :
       excluded ? std::vector<Model::Successor>() : services.learner->successors(path)) {
    next.push_back({{"path", join(services.options.mountpoint, successor.path)},
                    {"need", name_of(successor.need)},
                    {"probability", std::round(successor.probability * 1000.0) / 1000}});
  }
  return {
      {"path", join(services.options.mountpoint, path)},
      {"exists", exists},
      {"size", exists ? st->st_size : 0},
      {"cached", held.has_value()},
      {"cached_bytes", held ? held->bytes : 0},
      {"pinned", held && held->pinned},
      {"hot", newborn || (hot && (!hot->pieces.empty() || hot->listing || !hot->target.empty()))},
      {"newborn", newborn != nullptr},
      {"hot_bytes", hot ? hot->stored_bytes() : 0},
      {"cold", cold},
      {"cold_bytes", cold ? stored->st.st_size : 0},
      {"excluded", excluded},
      {"temporary", looks_temporary(path)},
      {"next", next},
      {"if_created", excluded || exists ? Json() : rules_for(call)},
  };
}

}  // namespace augurfs::commands
