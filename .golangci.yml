version: "2"

run:
  build-tags: [frr, interop, guest]

formatters:
  enable: [gofmt]

linters:
  default: standard
  enable: [depguard, errorlint, misspell, unconvert]
  exclusions:
    presets: [std-error-handling]
  settings:
    # Imports point one way: cmd -> ctl, bench -> engine -> jit, tm, xdp -> bpf, internal.
    depguard:
      rules:
        leaves:
          files: ["${config-path}/internal/**", "${config-path}/bpf/**"]
          list-mode: lax
          allow: [github.com/bmx-switch/bmx/internal, github.com/bmx-switch/bmx/examples$, github.com/bmx-switch/bmx/bpf]
          deny: [{pkg: github.com/bmx-switch/bmx, desc: a leaf knows nothing of its callers}]
        xdp:
          files: ["${config-path}/xdp/**"]
          list-mode: lax
          allow: [github.com/bmx-switch/bmx/internal, github.com/bmx-switch/bmx/bpf, github.com/bmx-switch/bmx/xdp]
          deny:
            - {pkg: github.com/bmx-switch/bmx, desc: xdp uses only bpf and the leaves}
            - {pkg: github.com/bmx-switch/bmx/internal/program, desc: xdp knows nothing of P4}
        tm:
          files: ["${config-path}/tm/**"]
          list-mode: lax
          allow: [github.com/bmx-switch/bmx/internal, github.com/bmx-switch/bmx/tm]
          deny:
            - {pkg: github.com/bmx-switch/bmx, desc: tm uses only the leaves}
            - {pkg: github.com/bmx-switch/bmx/internal/program, desc: tm knows nothing of headers}
        jit:
          files: ["${config-path}/jit/**"]
          list-mode: lax
          allow: [github.com/bmx-switch/bmx/internal, github.com/bmx-switch/bmx/jit, github.com/bmx-switch/bmx/examples$]
          deny: [{pkg: github.com/bmx-switch/bmx, desc: "jit knows no architecture, port or queue"}]
        closures:
          files: ["${config-path}/jit/internal/closure/**"]
          deny: [{pkg: github.com/bmx-switch/bmx/jit/internal/native, desc: the back ends know nothing of each other}]
        machine-code:
          files: ["${config-path}/jit/internal/native/**"]
          deny: [{pkg: github.com/bmx-switch/bmx/jit/internal/closure, desc: the back ends know nothing of each other}]
        instruction-sets:
          files: ["${config-path}/jit/internal/native/*/**", "!$test"]
          list-mode: lax
          allow: [github.com/bmx-switch/bmx/jit/internal/native/lir]
          deny: [{pkg: github.com/bmx-switch/bmx, desc: an instruction set knows only the low-level IR}]
        before-the-back-ends:
          files: ["${config-path}/jit/internal/{ir,lower,pass,layout,sharing,specialize,backend}/**", "!$test"]
          deny:
            - {pkg: github.com/bmx-switch/bmx/jit/internal/closure, desc: one planned program goes into either back end}
            - {pkg: github.com/bmx-switch/bmx/jit/internal/native, desc: one planned program goes into either back end}
        ports:
          files: ["${config-path}/internal/port/**"]
          deny: [{pkg: github.com/bmx-switch/bmx/internal/program, desc: a port knows nothing of P4}]
        engine:
          files: ["${config-path}/engine/**", "!$test"]
          deny:
            - {pkg: github.com/bmx-switch/bmx/ctl, desc: the engine knows no wire protocol}
            - {pkg: github.com/bmx-switch/bmx/bench, desc: imports point down}
            - {pkg: github.com/bmx-switch/bmx/cmd, desc: the engine knows no flag}
        architectures:
          files: ["${config-path}/engine/v1model/**", "${config-path}/engine/psa/**", "${config-path}/examples/**", "!$test"]
          deny:
            - {pkg: github.com/bmx-switch/bmx/internal, desc: architectures and examples use only the public API}
            - {pkg: github.com/bmx-switch/bmx/engine/internal, desc: architectures use only the public API}
        fronts:
          files: ["${config-path}/ctl/**", "${config-path}/bench/**", "!$test"]
          deny: [{pkg: github.com/bmx-switch/bmx/cmd, desc: imports point down}]
        ctl:
          files: ["${config-path}/ctl/**", "!$test"]
          deny: [{pkg: github.com/bmx-switch/bmx/bench, desc: ctl and bench are siblings}]
