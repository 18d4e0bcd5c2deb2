# scripts/dist runs nfpm on this file from the top of the checkout.
name: bmx
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: net
priority: optional
maintainer: The bmx project <bmx-switch@users.noreply.github.com>
homepage: https://github.com/bmx-switch/bmx
license: Apache-2.0
description: |
  P4 software switch on AF_XDP
  bmx runs the JSON that p4c writes for bmv2, and takes bmv2's flags,
  commands and control protocols.
contents:
  - {src: "dist/linux-${ARCH}/bmx", dst: /usr/bin/bmx, expand: true}
  - {src: "dist/linux-${ARCH}/bmxctl", dst: /usr/bin/bmxctl, expand: true}
  # bmv2's names stay off the PATH, so that both can be installed.
  - {src: /usr/bin/bmx, dst: /usr/lib/bmx/compat/simple_switch, type: symlink}
  - {src: /usr/bin/bmx, dst: /usr/lib/bmx/compat/simple_switch_grpc, type: symlink}
  - {src: /usr/bin/bmx, dst: /usr/lib/bmx/compat/psa_switch, type: symlink}
  - {src: /usr/bin/bmxctl, dst: /usr/lib/bmx/compat/simple_switch_CLI, type: symlink}
  - {src: /usr/bin/bmxctl, dst: /usr/lib/bmx/compat/psa_switch_CLI, type: symlink}
  - {src: scripts/packaging/bmx.service, dst: /usr/lib/systemd/system/bmx.service}
  - {src: scripts/packaging/bmx.default, dst: /etc/default/bmx, type: config|noreplace}
  - {src: scripts/packaging/completion.bash, dst: /usr/share/bash-completion/completions/bmx}
  - {src: bmx, dst: /usr/share/bash-completion/completions/bmxctl, type: symlink}
  - {src: dist/man/*.gz, dst: /usr/share/man/man1/}
  # These lie as in the checkout, so that the pages' links and commands work.
  - {src: README.md, dst: /usr/share/doc/bmx/README.md}
  - {src: LICENSE, dst: /usr/share/doc/bmx/LICENSE}
  - {src: docs, dst: /usr/share/doc/bmx/docs, type: tree}
  - {src: examples, dst: /usr/share/doc/bmx/examples, type: tree}
  - {src: LICENSE, dst: /usr/share/doc/bmx/copyright}
scripts:
  postinstall: scripts/packaging/postinst
  preremove: scripts/packaging/prerm
