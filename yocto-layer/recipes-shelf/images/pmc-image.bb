SUMMARY = "A battery shelf controller"
DESCRIPTION = "The daemon and the BBUs' firmware on a read-only root, with a partition for history and accounts."
LICENSE = "MIT"

inherit core-image features_check

REQUIRED_DISTRO_FEATURES = "systemd"

IMAGE_FEATURES += "read-only-rootfs"
IMAGE_FSTYPES += "wic"
IMAGE_INSTALL:append = " bbu-firmware ca-certificates pmc"
IMAGE_LINGUAS = ""

WKS_FILE ?= "pmc-image.wks"

make_data_mount_point[doc] = "A read-only root cannot get its mount point later."
make_data_mount_point() {
    install -d ${IMAGE_ROOTFS}${localstatedir}/lib/pmc
}
ROOTFS_POSTPROCESS_COMMAND += "make_data_mount_point"
