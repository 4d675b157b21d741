#include "trace/exclusions.h"

#include <fnmatch.h>

#include <algorithm>
#include <array>

namespace augurfs {
namespace {

constexpr auto kSecrets = std::to_array<std::string_view>({".ssh",
                                                           ".gnupg",
                                                           ".password-store",
                                                           ".pki",
                                                           ".aws",
                                                           ".local/share/keyrings",
                                                           ".local/share/kwalletd",
                                                           ".netrc",
                                                           ".pgpass",
                                                           ".git-credentials",
                                                           "id_rsa",
                                                           "id_dsa",
                                                           "id_ecdsa",
                                                           "id_ed25519",
                                                           "*.kdbx",
                                                           "*.key",
                                                           "*.pem",
                                                           "*.p12",
                                                           "*.pfx",
                                                           "key4.db",
                                                           "logins.json",
                                                           "Login Data*"});

// These are read at login, before the mount, so they must never be cold.
constexpr auto kReadBeforeMounting =
    std::to_array<std::string_view>({".config/augurfs.conf", ".config/systemd", ".config/environment.d",
                                     ".local/share/systemd", ".pam_environment"});

std::string_view first_literal(std::string_view glob) {
  glob.remove_prefix(std::min(glob.size(), glob.find_first_not_of("*?/")));
  return glob.substr(0, glob.find_first_of("*?[\\"));
}

}  // namespace

Exclusions::Exclusions(const std::vector<std::string>& globs) {
  for (const std::string_view glob : kSecrets) add(glob);
  for (const std::string_view glob : kReadBeforeMounting) add(glob);
  for (const std::string& glob : globs) add(glob);
}

void Exclusions::add(std::string_view glob) {
  const bool anchored = glob.starts_with('/') || glob.starts_with("./");
  if (anchored) glob.remove_prefix(glob.find('/') + 1);
  // Matching at any depth already does what these prefixes ask for, and also covers the top level.
  while (!anchored && (glob.starts_with("**/") || glob.starts_with("*/")))
    glob.remove_prefix(glob.find('/') + 1);
  while (glob.ends_with('/')) glob.remove_suffix(1);
  if (glob.empty()) glob = "*";
  globs_.push_back({std::string(glob), std::string(first_literal(glob)), anchored});
}

bool Exclusions::covers(const std::string& path) const {
  return std::ranges::any_of(globs_, [&](const Glob& glob) {
    if (path.find(glob.literal) == std::string::npos) return false;
    for (size_t start = 0;; ++start) {
      if (fnmatch(glob.pattern.c_str(), &path[start], FNM_LEADING_DIR) == 0) return true;
      start = path.find('/', start);
      if (glob.anchored || start == std::string::npos) return false;
    }
  });
}

bool Exclusions::censor(Event& event) const {
  if (covers(event.path)) return false;
  if (!event.target.empty() && covers(event.target)) event.target.clear();
  return true;
}

}  // namespace augurfs
