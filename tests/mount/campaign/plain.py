"""The control: the same disks, workers and checks on a plain directory. What fails here is ext4's own doing."""

import signal

from .rig import Rig


class PlainRig(Rig):
    """There is no daemon, so all that would concern it does nothing."""

    def augurfs(self, *arguments, **options):
        pass

    def launch(self, over_itself=None, born_hot=None):
        self.path = self.source

    def await_mount(self):
        pass

    def unmount(self, may_fail=False):
        pass

    def kill(self):
        self.disarm()
        return -signal.SIGKILL

    def count_features(self):
        pass

    def do_upkeep(self, r, worker):
        pass
