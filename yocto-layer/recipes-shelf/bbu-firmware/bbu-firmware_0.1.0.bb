SUMMARY = "Signed firmware images for the BBUs"
DESCRIPTION = "What pmc update sends. They are built and signed beforehand, so that the key stays out of this build."

# The project is MIT or Apache-2.0. The rest are those of the crates that are linked in.
LICENSE = "Apache-2.0 & BSD-3-Clause & MIT & Unicode-3.0"
LIC_FILES_CHKSUM = "\
    file://LICENSE-APACHE;md5=3b83ef96387f14655fc854ddc3c6bd57 \
    file://LICENSE-MIT;md5=ea37bd3dc9030c4def6f99827b984447 \
"

# Where scripts/firmware left them.
BBU_FIRMWARE_DIR ?= "${THISDIR}/../../../target/firmware"

FILESEXTRAPATHS:prepend := "${BBU_FIRMWARE_DIR}:${THISDIR}/../../..:"

SRC_URI = "\
    file://LICENSE-APACHE \
    file://LICENSE-MIT \
    file://stm32g474-v2/application.img \
    file://stm32g474/application.img \
"

S = "${UNPACKDIR}"

inherit allarch

# A missing file would stop the parsing of every recipe. The cache would not see it appear.
# nooelint: oelint.vars.mispell.unknown
BB_DONT_CACHE = "1"

# nooelint: oelint.task.noanonpython
python () {
    if not os.path.exists(d.expand("${BBU_FIRMWARE_DIR}/stm32g474-v2/application.img")):
        raise bb.parse.SkipRecipe("there are no images in BBU_FIRMWARE_DIR: run scripts/firmware")
}

do_install() {
    for board in stm32g474 stm32g474-v2; do
        install -Dm0644 ${S}/$board/application.img ${D}${datadir}/${BPN}/$board.img
    done
}
