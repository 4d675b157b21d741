// Serves one file, MOUNTPOINT/disk, whose I/O takes as long as a modelled device would.
// Put a loop device and a real filesystem on it (see slowdisk.sh).
//
//   slowdisk IMAGE MOUNTPOINT hdd|net|none
//
//   hdd  one arm, 150 MB/s; a jump costs 1-8 ms by distance plus 4.17 ms (7200 rpm);
//        a skip forward of under 1 MiB costs only the bytes passed over; queued
//        requests are served nearest first, as a drive with NCQ does.
//   net  network block storage: 2 ms a request, any number at once, 110 MB/s shared.
//   none no delay.
//
// MOUNTPOINT/stats holds "reads read_bytes writes write_bytes seeks".
// Writing "hdd", "net" or "none" to MOUNTPOINT/model switches the model.
#define FUSE_USE_VERSION 312
#include <fcntl.h>
#include <fuse.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <condition_variable>
#include <cstdio>
#include <cstring>
#include <list>
#include <mutex>
#include <string>
#include <string_view>
#include <thread>

namespace {
using Clock = std::chrono::steady_clock;
enum class Model { none, hdd, net };

Clock::duration seconds(double s) {
  return std::chrono::duration_cast<Clock::duration>(std::chrono::duration<double>(s));
}

class Device {
 public:
  explicit Device(off_t size) : size_(size) {}

  bool set_model(std::string_view name) {
    if (name.starts_with("hdd")) {
      model_ = Model::hdd;
    } else if (name.starts_with("net")) {
      model_ = Model::net;
    } else if (name.starts_with("none")) {
      model_ = Model::none;
    } else {
      return false;
    }
    return true;
  }

  void transfer(off_t offset, off_t size) {
    if (model_ == Model::hdd) wait_hdd(offset, size);
    if (model_ == Model::net) wait_net(size);
  }

  [[nodiscard]] off_t size() const { return size_; }
  [[nodiscard]] long seeks() const { return seeks_; }

 private:
  void wait_hdd(off_t offset, off_t size) {
    std::unique_lock lock(mutex_);
    const auto me = queued_.insert(queued_.end(), offset);
    arm_moved_.wait(lock, [&] {
      return !arm_busy_ &&
             me == std::ranges::min_element(queued_, {}, [&](off_t o) { return std::abs(o - head_); });
    });
    queued_.erase(me);
    arm_busy_ = true;
    const off_t jump = offset - head_;
    double cost = static_cast<double>(size) / 150e6;
    if (jump >= 0 && jump < (1 << 20)) {
      cost += static_cast<double>(jump) / 150e6;
    } else {
      cost += 0.001 + 0.007 * std::sqrt(static_cast<double>(std::abs(jump)) / static_cast<double>(size_)) +
              0.00417;
      ++seeks_;
    }
    lock.unlock();
    std::this_thread::sleep_for(seconds(cost));
    lock.lock();
    head_ = offset + size;
    arm_busy_ = false;
    arm_moved_.notify_all();
  }

  void wait_net(off_t size) {
    std::unique_lock lock(mutex_);
    link_free_ =
        std::max(link_free_, Clock::now() + seconds(0.002)) + seconds(static_cast<double>(size) / 110e6);
    const Clock::time_point done = link_free_;
    lock.unlock();
    std::this_thread::sleep_until(done);
  }

  const off_t size_;
  std::atomic<Model> model_ = Model::none;
  std::atomic<long> seeks_ = 0;
  std::mutex mutex_;
  std::condition_variable arm_moved_;
  std::list<off_t> queued_;
  bool arm_busy_ = false;
  off_t head_ = 0;
  Clock::time_point link_free_;
};

struct Disk {
  int image;
  Device device;
  std::atomic<size_t> reads = 0, read_bytes = 0, writes = 0, write_bytes = 0;
};

Disk& this_disk() { return *static_cast<Disk*>(fuse_get_context()->private_data); }

int get_attributes(const char* path, struct stat* st, fuse_file_info* /*file*/) {
  const std::string_view name = path;
  *st = {};
  st->st_nlink = 1;
  st->st_mode = name == "/" ? S_IFDIR | 0700 : S_IFREG | 0600;
  if (name == "/disk") st->st_size = this_disk().device.size();
  return name == "/" || name == "/disk" || name == "/stats" || name == "/model" ? 0 : -ENOENT;
}

int open_file(const char* /*path*/, fuse_file_info* file) {
  file->direct_io = 1;
  return 0;
}

int read_file(const char* path, char* out, size_t size, off_t offset, fuse_file_info* /*file*/) {
  Disk& disk = this_disk();
  if (std::strcmp(path, "/disk") != 0) {
    if (offset > 0) return 0;
    const int n = std::snprintf(out, size, "%zu %zu %zu %zu %ld\n", disk.reads.load(), disk.read_bytes.load(),
                                disk.writes.load(), disk.write_bytes.load(), disk.device.seeks());
    return std::min(n, static_cast<int>(size));
  }
  ++disk.reads;
  disk.read_bytes += size;
  disk.device.transfer(offset, static_cast<off_t>(size));
  const ssize_t n = pread(disk.image, out, size, offset);
  return n < 0 ? -errno : static_cast<int>(n);
}

int write_file(const char* path, const char* in, size_t size, off_t offset, fuse_file_info* /*file*/) {
  Disk& disk = this_disk();
  if (std::strcmp(path, "/disk") != 0)
    return disk.device.set_model({in, size}) ? static_cast<int>(size) : -EINVAL;
  ++disk.writes;
  disk.write_bytes += size;
  disk.device.transfer(offset, static_cast<off_t>(size));
  const ssize_t n = pwrite(disk.image, in, size, offset);
  return n < 0 ? -errno : static_cast<int>(n);
}

int usage() {
  std::fputs("usage: slowdisk IMAGE MOUNTPOINT hdd|net|none\n", stderr);
  return 2;
}
}  // namespace

int main(int argc, char** argv) {
  if (argc != 4) return usage();
  const int image = open(argv[1], O_RDWR);
  if (image < 0) {
    std::perror(argv[1]);
    return 1;
  }
  Disk disk{image, Device(lseek(image, 0, SEEK_END))};
  if (!disk.device.set_model(argv[3])) return usage();
  prctl(PR_SET_TIMERSLACK, 1000);
  fuse_operations ops{};
  ops.getattr = get_attributes;
  ops.open = open_file;
  ops.read = read_file;
  ops.write = write_file;
  ops.init = [](fuse_conn_info* connection, fuse_config*) -> void* {
    connection->max_background = 64;
    connection->congestion_threshold = 64;
    return &this_disk();
  };
  std::string options = "-omax_threads=64";
  std::array args{argv[0], argv[2], options.data()};
  return fuse_main(static_cast<int>(args.size()), args.data(), &ops, &disk);
}
