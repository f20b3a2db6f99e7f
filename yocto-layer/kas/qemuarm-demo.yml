header:
  version: 19

machine: qemuarm
distro: nodistro
target: pmc-image

repos:
  orv3-shelf:
    layers:
      yocto-layer:
  bitbake:
    url: https://git.openembedded.org/bitbake
    branch: "2.18"
    layers:
      .: disabled
  openembedded-core:
    url: https://git.openembedded.org/openembedded-core
    branch: wrynose
    layers:
      meta:

local_conf_header:
  systemd: |
    INIT_MANAGER = "systemd"
  demo: |
    # QEMU has no shelf, so the simulator runs in the daemon's place. Root has no password.
    IMAGE_INSTALL:append = " shelf-sim"
    SYSTEMD_AUTO_ENABLE:pn-pmc = "disable"
    EXTRA_IMAGE_FEATURES += "allow-empty-password empty-root-password allow-root-login"
  qemu: |
    QB_DEFAULT_FSTYPE = "wic"
    QB_FSINFO = "wic:no-kernel-in-fs"
    QB_KERNEL_ROOT = "/dev/vda1"
