#pragma once

#include "base/bounded_map.h"
#include "base/checksum.h"
#include "predict/able/attributes.h"

namespace augurfs::able {

// What each process has just done. One name often serves several purposes, which only this tells apart: git
// leaves HEAD.lock empty after it has locked a branch, and fills it otherwise. Not thread-safe.
class RecentPast {
 public:
  void note_open(const Event& open) { of(open).opened_size = open.size; }

  // Call once for each file that is created.
  Birth birth_of(const Event& creation) {
    Deeds& deeds = of(creation);
    Birth birth{creation.path, creation.exe,    creation.uid,  creation.gid,
                creation.mode, creation.access, creation.flags};
    if (creation.op != Op::create) return birth;
    birth.previous = std::exchange(deeds.created, creation.path);
    birth.made_before = deeds.creations++;
    birth.opened_size = deeds.opened_size;
    return birth;
  }

 private:
  struct Deeds {
    uint64_t program = 0;
    std::string created{};
    uint32_t creations = 0;
    uint64_t opened_size = 0;
  };

  Deeds& of(const Event& event) {
    Deeds& deeds = processes_.touch(event.pid);
    if (const uint64_t program = hash64(event.exe); program != deeds.program) deeds = {program};
    return deeds;
  }

  BoundedMap<Pid, Deeds> processes_{256};
};

}  // namespace augurfs::able
