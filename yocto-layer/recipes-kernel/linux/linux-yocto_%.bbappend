FILESEXTRAPATHS:prepend := "${THISDIR}/files:"

SRC_URI += "file://pmc.cfg"
