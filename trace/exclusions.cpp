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
constexpr auto kReadBeforeMounting = std::to_array<std::string_view>(
    {".config/augurfs.conf", ".config/systemd", ".config/environment.d", ".local/share/systemd",
     ".pam_environment", ".google_authenticator", ".yubico", ".k5login", ".k5users", ".rhosts", ".shosts",
     ".Xauthority", ".ICEauthority"});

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

  const uint64_t bit = uint64_t{1} << (globs_.size() - 1) % 64;
  const std::string& literal = globs_.back().literal;
  for (size_t at = 0; at < allowed_.size(); ++at) {
    for (size_t byte = 0; byte < allowed_[at].size(); ++byte) {
      if (at >= literal.size() || byte == static_cast<unsigned char>(literal[at])) allowed_[at][byte] |= bit;
    }
  }
}

// The globs whose literal may be in the path: one pass rules out nearly all of them.
uint64_t Exclusions::suspects_in(std::string_view path) const {
  uint64_t one = 0;
  uint64_t two = 0;
  uint64_t three = 0;
  uint64_t suspects = 0;
  const auto step = [&](unsigned char byte) {
    suspects |= three & allowed_[3][byte];
    three = two & allowed_[2][byte];
    two = one & allowed_[1][byte];
    one = allowed_[0][byte];
  };
  for (const char byte : path) step(static_cast<unsigned char>(byte));
  // A short literal may lie at the very end.
  for (size_t i = 0; i < allowed_.size(); ++i) step(0);
  return suspects;
}

bool Exclusions::covers(const std::string& path) const {
  const uint64_t suspects = suspects_in(path);
  if (suspects == 0) return false;
  for (size_t number = 0; number < globs_.size(); ++number) {
    const Glob& glob = globs_[number];
    if ((suspects >> number % 64 & 1U) == 0 || path.find(glob.literal) == std::string::npos) continue;
    for (size_t start = 0;; ++start) {
      if (fnmatch(glob.pattern.c_str(), &path[start], FNM_LEADING_DIR) == 0) return true;
      start = path.find('/', start);
      if (glob.anchored || start == std::string::npos) break;
    }
  }
  return false;
}

bool Exclusions::censor(Event& event) const {
  if (covers(event.path)) return false;
  if (!event.target.empty() && covers(event.target)) event.target.clear();
  return true;
}

}  // namespace augurfs
