#pragma once

// A short trace in each format. They are checked by the unit tests, and are where fuzzing starts.

#include <string_view>

namespace augurfs::testing {

inline constexpr std::string_view kCsvSample =
    R"(time,pid,uid,exe,op,path,target,access,flags,mode,size,offset,bytes_read,bytes_written
1.5,7,100,/bin/x,lookup,/d/big,,,,100640,900000,,,
1.6,7,100,/bin/x,open,/d/big,,r,,,,,,
1.7,7,100,/bin/x,read,/d/big,,,,,,262144,4096,
1.7,7,100,/bin/x,close,/d/big,,r,,,900000,,4096,0
2,8,100,/bin/y,open,/d/log,,w,append,,,,,
2,8,100,/bin/y,close,/d/log,,w,,,1000,,0,300
3,8,100,/bin/y,create,"/d/a,b",,w,excl,100600,,,,
3,8,100,/bin/y,close,"/d/a,b",,w,,,50,,0,50
4,8,100,/bin/y,rename,"/d/a,b",/e/c,,,,,,,
)";

inline constexpr std::string_view kJsonSample =
    R"({"time":1.5,"pid":7,"uid":100,"exe":"/bin/x","op":"create","path":"/\u00e9\udcff\ud83d\ude00\n\/\"","mode":"100600"}
{ "Path" : "/b", "time": "1970-01-01T00:00:02Z", "size": null, "extra": {"a": ["}", 1]} }
)";

inline constexpr std::string_view kSeerSample =
    R"(10 UID 5 PID 7 /bin/my prog A 100.25 open("/etc/x", O_RDONLY, 1234) = 3
20 UID 5 PID 7 /bin/my prog A 100.5 open("/etc/none", O_RDONLY, 0) = -1 (2)
30 UID 5 PID 8 ?? A 101.0 open("./out", O_CREAT|O_TRUNC|O_WRONLY, 0) = 0
40 UID 5 PID 8 ?? A 102.0 rename("./out", "/etc/y") = 0
50 UID 5 PID 8 ?? A 103.0 open("/etc/y", O_RDONLY, 77) = 4
60 UID 5 PID 8 ?? A 104.0 unlink("/etc/y") = 0
)";

inline constexpr std::string_view kFatraceSample = R"(23:59:59.500000 cat(7): O   /a b
23:59:59.600000 unknown(7): RC  /a b
00:00:01.000000 (sd-pam)(8) [5:6]: CWO /d/new (deleted)
00:00:01.000000 mv(9): <>  /d
00:00:02.000000 x(10): O device 8:2 inode 99
)";

inline constexpr std::string_view kNfsSample =
    R"(1.0 31.03f7 30.0801 T C3 a1 6 read fh f1 off 2000 count 2000 euid 64 egid 65 con = XXX len = XXX
1.1 30.0801 31.03f7 T R3 a1 6 read OK ftype 1 mode 180 nlink 2 size 3000 count 1000 eof 1 status=0 pl = 9
1.2 31.03f7 30.0801 T C3 a2 3 lookup fh d1 name "in box" con = XXX len = XXX
1.2 31.03f7 30.0801 T C3 a2 3 lookup fh d1 name "in box" con = XXX len = XXX
1.3 31.03f7 30.0801 T C3 a3 3 lookup fh d0 name "home" con = XXX len = XXX
1.4 30.0801 31.03f7 T R3 a3 3 lookup OK fh d1 ftype 2 mode 1c0 size 2000 ftype 2 mode 1ed status=0
1.5 30.0801 31.03f7 T R3 a2 3 lookup OK fh f1 ftype 1 mode 180 nlink 2 size 3000 ftype 2 mode 1c0 status=0
1.6 31.03f7 30.0801 T C3 a4 3 lookup fh d1 name "same" con = XXX
1.7 30.0801 31.03f7 T R3 a4 3 lookup OK fh f1 ftype 1 mode 180 nlink 2 size 3000 status=0
1.8 31.03f7 30.0801 T C3 a5 8 create fh d1 name "lock" how X con = XXX
1.9 30.0801 31.03f7 T R3 a5 8 create OK fh f2 ftype 1 mode 0 nlink 1 size 0 status=0
2.0 31.03f7 30.0801 U C2 a6 b rename fh d1 fn "lock" fh2 d0 fn2 "moved" con = XXX
2.1 31.03f7 30.0801 U C2 a7 8 write fh f2 begoff 0 offset 0 tcount a con = XXX
2.2 31.03f7 30.0801 T C3 a8 3 lookup fh d1 name "lock" con = XXX
2.3 30.0801 31.03f7 T R3 a8 3 lookup 2 status=2
2.4 31.03f7 30.0801 T C3 a9 11 readdirp fh d0 cookie 0 count 800 con = XXX
2.5 30.0801 31.03f7 T R3 a9 11 readdirp OK name-0 "." fh-0 d0 name-1 "listed" fh-1 f3 status=0
2.6 31.03f7 30.0801 T C3 aa 1 getattr fh f3 con = XXX
2.7 30.0801 31.03f7 T R3 aa 1 getattr OK ftype 1 mode 1a4 size 40000000 status=0
2.8 30.0801 31.03f7 T R3 ff 1 getattr OK ftype 1 status=0
2.9 31.03f7 30.0801 U C3 ab 3 lookup SHORT PACKETcon = 114 len = 400
)";

inline constexpr std::string_view kStraceSample =
    R"sample(10 execve("/bin/sh", ["sh", "-c", "a, b) = 3"...], 0x7ffd /* 4 vars */) = 0
10 openat(AT_FDCWD, "/lib/c.so", O_RDONLY|O_CLOEXEC) = 3
10 newfstatat(3, "", {st_mode=S_IFREG|0755, st_size=5000, ...}, AT_EMPTY_PATH) = 0
10 read(3, "\177ELF\""..., 832) = 832
10 mmap(NULL, 8192, PROT_READ, MAP_PRIVATE, 3, 0) = 0x7f00
10 openat(AT_FDCWD, "o\303\251 \"\n", O_WRONLY|O_CREAT|O_TRUNC, 0666) = 4
10 dup2(4, 1)                        = 1
10 close(4)                          = 0
10 vfork( <unfinished ...>
11 chdir("sub")                      = 0
11 execve("/bin/tool", ["tool"], 0x55 /* 4 vars */ <unfinished ...>
10 <... vfork resumed>)              = 11
11 <... execve resumed>)             = 0
11 getcwd("/work/sub", 4096)         = 10
11 geteuid()                         = 1000
11 read(0, 0x55, 10)                 = ? ERESTARTSYS (To be restarted if SA_RESTART is set)
11 --- SIGCHLD {si_signo=SIGCHLD} ---
11 write(1, "hello", 5)              = 5
11 openat(AT_FDCWD, "..", O_RDONLY|O_DIRECTORY) = 3
11 getdents64(3, [{d_ino=5, d_type=DT_DIR, d_name="seen"}], 32768) = 24
11 unlinkat(3, "old", 0)             = 0
11 readlink("/lib", "usr/lib", 1023) = 7
11 mkdir("d", 0777 <unfinished ...>
10 mkdir("sub/d", 0777)              = -1 ENOSPC (No space left on device)
10 stat("/work/sub/d", {st_mode=S_IFDIR|0755, st_size=4096, ...}) = 0
11 <... mkdir resumed>)              = 0
11 exit_group(0)                     = ?
11 +++ exited with 0 +++
10 write(1, "!", 1)                  = 1
10 +++ exited with 0 +++
)sample";

// On standard error, with -tt, -T and -y.
inline constexpr std::string_view kDecoratedStraceSample =
    R"sample(10:00:00.000001 openat(AT_FDCWD</w, (x>, "a", O_RDWR|O_CREAT, 0600) = 3</w, (x/a> <0.000010>
10:00:00.000002 clone3({flags=CLONE_VM|CLONE_FS|CLONE_FILES|CLONE_THREAD, stack=0x1}strace: Process 21 attached
 <unfinished ...>
[pid    21] 10:00:00.000003 pread64(3</w, (x/a>, "x"..., 100, 50) = 40 <0.000010>
[pid    20] 10:00:00.000004 <... clone3 resumed> => {parent_tid=[21]}, 88) = 21 <0.000010>
[pid    20] 10:00:00.000005 write(7</var/l\74g>, "x", 1) = 1 <0.000010>
[pid    20] 10:00:00.000006 write(2<pipe:[5]>, "x", 1) = 1 <0.000010>
the program's own output
[pid    21] 10:00:00.000007 +++ exited with 0 +++
10:00:00.000008 renameat2(AT_FDCWD</w, (x>, "a", 5</e>, "b", RENAME_NOREPLACE) = 0 <0.000010>
10:00:00.000009 close(3</e/b>) = 0 <0.000010>
)sample";

}  // namespace augurfs::testing
