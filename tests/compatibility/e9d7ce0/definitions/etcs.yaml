# Layouts and values from SUBSET-026 version 3.6.0, chapters 7 and 8, by ERA, UNISIG and the ERTMS
# Users Group. Variables have the standard's names; a second one in a message or packet has a suffix.
format: 1
name: etcs
title: ETCS radio messages of Subset-026 3.6.0, without the Euroradio safety layer
recognise: false
enums:
  to-train:
    sr-authorisation: 2
    movement-authority: 3
    trip-exit-recognition: 6
    train-data-acknowledgement: 8
    shorten-ma-request: 9
    conditional-emergency-stop: 15
    unconditional-emergency-stop: 16
    emergency-stop-revocation: 18
    general-message: 24
    sh-refused: 27
    sh-authorised: 28
    system-version: 32
    shifted-movement-authority: 33
    track-ahead-free-request: 34
    infill-ma: 37
    session-termination-acknowledgement: 39
    train-rejected: 40
    train-accepted: 41
    som-position-confirmed: 43
    coordinate-system-assignment: 45
  to-track:
    validated-train-data: 129
    shunting-request: 130
    ma-request: 132
    train-position-report: 136
    shorten-ma-granted: 137
    shorten-ma-rejected: 138
    acknowledgement: 146
    emergency-stop-acknowledgement: 147
    track-ahead-free-granted: 149
    end-of-mission: 150
    radio-infill-request: 153
    no-compatible-version: 154
    session-initiation: 155
    session-termination: 156
    som-position-report: 157
    text-acknowledged: 158
    session-established: 159
  track-packets:
    national-values: 3
    linking: 5
    level-1-authority: 12
    level-2-3-authority: 15
    gradient-profile: 21
    static-speed-profile: 27
    traction-change: 39
    current-change: 40
    level-transition: 41
    session-management: 42
    outside-data: 44
    network-registration: 45
    shunting-balises: 49
    axle-load-profile: 51
    braking-distance: 52
    ma-request-parameters: 57
    position-report-parameters: 58
    staff-responsible-balises: 63
    tsr-inhibition: 64
    temporary-speed-restriction: 65
    tsr-revocation: 66
    track-condition: 68
    station-platforms: 69
    route-suitability: 70
    adhesion-factor: 71
    plain-text: 72
    fixed-text: 76
    geographical-position: 79
    mode-profile: 80
    level-crossing: 88
    rbc-transition: 131
    infill-location: 136
    reversing-area: 138
    reversing-supervision: 139
    running-number: 140
    riu-session-management: 143
    lssma-display: 180
    default-information: 254
  positions: {position-report: 0, two-group-position-report: 1}
  train-packets:
    supported-versions: 2
    error-report: 4
    running-number: 5
    transition-information: 9
    train-data: 11
    outside-data: 44
  levels: {level-0: 0, ntc: 1, level-1: 2, level-2: 3, level-3: 4}
  any-level: {any: 5}
  text-modes:
    full-supervision: 0
    on-sight: 1
    staff-responsible: 2
    unfitted: 4
    stand-by: 6
    trip: 7
    post-trip: 8
    limited-supervision: 12
    reversing: 14
  other-modes:
    shunting: 3
    sleeping: 5
    system-failure: 9
    isolation: 10
    non-leading: 11
    national-system: 13
    passive-shunting: 15
  any-mode: {any: 15}

types:
  # Shared by several variables
  distance: {type: u15, doc: In steps of q_scale}
  distance-or-unknown: {type: distance, special: {unknown: 32767}}
  distance-or-infinite: {type: distance, special: {infinite: 32767}}
  distance-or-now: {type: distance, special: {now: 32767}}
  speed: {type: u7, scale: 5, unit: km/h, max: 600}
  release-speed: {type: speed, special: {calculated-onboard: 126, national-value: 127}}
  timer: {type: u10, unit: s, special: {infinite: 1023}}
  short-timer: {type: u8, unit: s, special: {infinite: 255}}
  deceleration: {type: u6, scale: 0.05, unit: m/s2}
  adhesion-limit: {type: deceleration, max: 3, special: {none-show-target: 61, none-show-time: 62, none: 63}}
  way: {type: u2, enum: {nominal: 1, reverse: 0, unknown: 2}}
  orientation: {type: u1, enum: {nominal: 1, reverse: 0}}
  reaction: {type: u2, enum: {train-trip: 0, service-brake: 1, none: 2}}
  session-order: {type: u1, enum: {establish: 1, terminate: 0}}
  digits: {type: text, encoding: bcd}
  balise-group-id: {type: u24, doc: nid_c * 16384 + nid_bg}
  cant-deficiency:
    type: u4
    enum: {80mm: 0, 100mm: 1, 130mm: 2, 150mm: 3, 165mm: 4, 180mm: 5, 210mm: 6, 225mm: 7, 245mm: 8, 275mm: 9, 300mm: 10}
  # Variables
  d_ref: {type: i16, doc: In steps of q_scale}
  l_packet: {type: u13, unit: bits, doc: "Of the packet, with its header"}
  m_axleloadcat:
    type: u7
    enum: {a: 0, hs17: 1, b1: 2, b2: 3, c2: 4, c3: 5, c4: 6, d2: 7, d3: 8, d4: 9, d4xl: 10, e4: 11, e5: 12}
  m_leveltextdisplay: {type: u3, enum: [any-level, levels]}
  m_modetextdisplay: {type: u4, enum: [any-mode, text-modes]}
  m_nvkvint: {type: u7, scale: 0.02}
  m_version:
    type: u7
    enum: {"2.1": 33, "2.0": 32, "1.1": 17, "1.0": 16}
    reserved: [18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31]
    open: true
  m_voltage: {type: u4, enum: {not-fitted: 0, ac-25kv: 1, ac-15kv: 2, dc-3kv: 3, dc-1500v: 4, dc-600-750v: 5}}
  n_iter: {type: u5}
  nid_bg: {type: u14, special: {unknown: 16383}, doc: Balise group}
  nid_c: {type: u10, doc: Country or region}
  nid_em: {type: u4, doc: Emergency message}
  nid_engine: {type: u24, doc: Onboard unit}
  nid_lrbg: {type: balise-group-id, special: {unknown: 16777215}}
  nid_ntc: {type: u8, doc: National system}
  nid_operational: {type: digits, size: 4, default: "1", doc: Train running number}
  nid_radio: {type: digits, size: 8, doc: Telephone number; empty for the short number}
  nid_rbc: {type: u14, special: {last-known: 16383}}
  nid_textmessage: {type: u8}
  nid_tsr: {type: u8, special: {non-revocable: 255}}
  q_dir: {type: u2, enum: {nominal: 1, reverse: 0, both: 2}}
  q_front: {type: u1, enum: {train-length-delay: 0, no-delay: 1}}
  q_gdir: {type: u1, enum: {downhill: 0, uphill: 1}}
  q_scale: {type: u2, enum: {1m: 1, 10cm: 0, 10m: 2}, doc: The step of distances and lengths}
  q_sleepsession: {type: bool}
  t_train: {type: u32, scale: 10, unit: ms, special: {unknown: 4294967295}}
  t_train_ref: {type: t_train, doc: The t_train of the message that this answers}
  v_nvkvint: {type: speed}
  # The packets of a message
  position: {type: group, fields: position-packet}
  authority: {type: group, fields: authority-packet}
  more-from-train: {name: packets, type: list, fields: train-packet}
  more-from-track: {name: packets, type: list, fields: track-packet}

layouts:
  # Parts of packets
  balise-group: [{name: q_newcountry, type: bool}, {type: nid_c, when: q_newcountry}, nid_bg]
  balise-list: [n_iter, {name: balise_groups, type: list, count: n_iter, fields: balise-group}]
  traction: [m_voltage, {name: nid_ctraction, type: u10, unless: {m_voltage: not-fitted}}]
  track-init:
    - q_scale
    - {name: q_trackinit, type: bool, doc: "True to go back to the initial state, with no profile"}
    - {name: d_trackinit, type: distance, when: q_trackinit}
  outside-data:
    - {name: nid_xuser, type: u9}
    - {type: nid_ntc, when: {nid_xuser: 102}}
    - {name: data, type: bitstring}
  other-packet: [{name: data, type: bitstring, doc: Passed over by l_packet}]

  # Packet 3
  kv-step: [v_nvkvint, m_nvkvint]
  kv-passenger-step: [kv-step, {name: m_nvkvint_high, type: m_nvkvint}]
  kv-set:
    - {name: q_nvkvintset, type: u2, enum: {freight: 0, passenger: 1}}
    - type: switch
      on: q_nvkvintset
      cases:
        freight:
          - kv-step
          - {name: n_iter_kv, type: n_iter}
          - {name: kv_steps, type: list, count: n_iter_kv, fields: kv-step}
        passenger:
          - {name: a_nvp12, type: deceleration}
          - {name: a_nvp23, type: deceleration}
          - kv-passenger-step
          - {name: n_iter_kv, type: n_iter}
          - {name: kv_steps, type: list, count: n_iter_kv, fields: kv-passenger-step}
  kr-step:
    - {name: l_nvkrint, type: u5, doc: "0 to 4 in steps of 25 m, 5 is 150 m, and from 6 at 200 m in steps of 100 m"}
    - {name: m_nvkrint, type: u5, scale: 0.05}
  national-values:
    - q_scale
    - {name: d_validnv, type: distance-or-now}
    - nid_c
    - n_iter
    - {name: areas, type: list, count: n_iter, fields: [nid_c]}
    - {name: v_nvshunt, type: speed}
    - {name: v_nvstff, type: speed}
    - {name: v_nvonsight, type: speed}
    - {name: v_nvlimsuperv, type: speed}
    - {name: v_nvunfit, type: speed}
    - {name: v_nvrel, type: speed}
    - {name: d_nvroll, type: distance-or-infinite}
    - {name: q_nvsbtsmperm, type: bool}
    - {name: q_nvemrrls, type: u1, enum: {at-standstill: 0, below-permitted-speed: 1}}
    - {name: q_nvguiperm, type: bool}
    - {name: q_nvsbfbperm, type: bool}
    - {name: q_nvinhsmicperm, type: bool}
    - {name: v_nvallowovtrp, type: speed}
    - {name: v_nvsupovtrp, type: speed}
    - {name: d_nvovtrp, type: distance}
    - {name: t_nvovtrp, type: u8, unit: s}
    - {name: d_nvpotrp, type: distance}
    - {name: m_nvcontact, type: reaction}
    - {name: t_nvcontact, type: short-timer}
    - {name: m_nvderun, type: bool}
    - {name: d_nvstff, type: distance-or-infinite}
    - {name: q_nvdriver_adhes, type: bool}
    - {name: a_nvmaxredadh1, type: adhesion-limit}
    - {name: a_nvmaxredadh2, type: adhesion-limit}
    - {name: a_nvmaxredadh3, type: adhesion-limit}
    - {name: q_nvlocacc, type: u6, unit: m}
    - {name: m_nvavadh, type: u5, scale: 0.05, max: 1}
    - {name: m_nvebcl, type: u4, max: 9, doc: The nines in the confidence level; 0 is 50 %}
    - {name: q_nvkint, type: bool}
    - type: layer
      when: q_nvkint
      fields:
        - kv-set
        - {name: n_iter_sets, type: n_iter}
        - {name: kv_sets, type: list, count: n_iter_sets, fields: kv-set}
        - kr-step
        - {name: n_iter_kr, type: n_iter}
        - {name: kr_steps, type: list, count: n_iter_kr, fields: kr-step}
        - {name: m_nvktint, type: u5, scale: 0.05}

  # Packet 5
  link:
    - {name: d_link, type: distance}
    - balise-group
    - {name: q_linkorientation, type: orientation}
    - {name: q_linkreaction, type: reaction}
    - {name: q_locacc, type: u6, unit: m}

  # Packets 12 and 15
  section-timer:
    - {name: q_sectiontimer, type: bool}
    - type: layer
      when: q_sectiontimer
      fields: [{name: t_sectiontimer, type: timer}, {name: d_sectiontimerstoploc, type: distance}]
  sections:
    - {name: v_ema, type: speed}
    - {name: t_ema, type: timer}
    - n_iter
    - {name: sections, type: list, count: n_iter, fields: [{name: l_section, type: distance}, section-timer]}
    - {name: l_endsection, type: distance}
    - section-timer
    - {name: q_endtimer, type: bool}
    - type: layer
      when: q_endtimer
      fields: [{name: t_endtimer, type: timer}, {name: d_endtimerstartloc, type: distance}]
    - {name: q_dangerpoint, type: bool}
    - type: layer
      when: q_dangerpoint
      fields: [{name: d_dp, type: distance}, {name: v_releasedp, type: release-speed}]
    - {name: q_overlap, type: bool}
    - type: layer
      when: q_overlap
      fields:
        - {name: d_startol, type: distance}
        - {name: t_ol, type: timer}
        - {name: d_ol, type: distance}
        - {name: v_releaseol, type: release-speed}
  level-1-authority: [q_scale, {name: v_main, type: speed, doc: 0 trips the train}, sections]
  level-2-3-authority: [q_scale, sections]

  # Packet 21
  gradient:
    - {name: d_gradient, type: distance}
    - q_gdir
    - {name: g_a, type: u8, unit: per mille, special: {end-of-profile: 255}}

  # Packet 27
  static-speed:
    - {name: d_static, type: distance}
    - {name: v_static, type: speed, special: {end-of-profile: 127}}
    - q_front
    - {name: n_iter_categories, type: n_iter}
    - name: categories
      type: list
      count: n_iter_categories
      fields:
        - {name: q_diff, type: u2, enum: {cant-deficiency: 0, other-replacing: 1, other: 2}}
        - {name: nc_cddiff, type: cant-deficiency, when: {q_diff: cant-deficiency}}
        - name: nc_diff
          type: u4
          enum: {freight-p: 0, freight-g: 1, passenger: 2}
          unless: {q_diff: cant-deficiency}
        - {name: v_diff, type: speed}

  # Packet 41
  level:
    - {name: m_leveltr, type: u3, enum: levels}
    - {type: nid_ntc, when: {m_leveltr: ntc}}
    - {name: l_ackleveltr, type: distance}

  # Packet 51
  axle-load:
    - {name: d_axleload, type: distance}
    - {name: l_axleload, type: distance}
    - q_front
    - {name: n_iter_loads, type: n_iter}
    - {name: loads, type: list, count: n_iter_loads, fields: [m_axleloadcat, {name: v_axleload, type: speed}]}

  # Packet 52
  braking-area:
    - {name: d_pbd, type: distance}
    - q_gdir
    - {name: g_pbdsr, type: u8, unit: per mille}
    - {name: q_pbdsr, type: u1, enum: {emergency-brake: 0, service-brake: 1}}
    - {name: d_pbdsr, type: distance}
    - {name: l_pbdsr, type: distance}

  # Packets 68 and 69
  stretch: [{name: d_trackcond, type: distance}, {name: l_trackcond, type: distance}]
  condition:
    - stretch
    - name: m_trackcond
      type: u4
      enum:
        non-stopping: 0
        tunnel-stopping: 1
        sound-horn: 2
        lower-pantograph: 3
        radio-hole: 4
        air-tightness: 5
        no-regenerative-brake: 6
        no-eddy-current-service-brake: 7
        no-magnetic-shoe-brake: 8
        main-switch-off: 9
        no-eddy-current-emergency-brake: 10
  platform:
    - stretch
    - name: m_platform
      type: u4
      enum:
        {200mm: 0, 300-380mm: 1, 550mm: 2, 580mm: 3, 680mm: 4, 685mm: 5, 730mm: 6, 760mm: 7, 840mm: 8,
         900mm: 9, 915mm: 10, 920mm: 11, 960mm: 12, 1100mm: 13}
    - {name: q_platform, type: u2, enum: {left: 0, right: 1, both: 2}}

  # Packet 70
  suitability:
    - {name: d_suitability, type: distance}
    - {name: q_suitability, type: u2, enum: {loading-gauge: 0, axle-load: 1, traction: 2}}
    - type: switch
      on: q_suitability
      cases:
        loading-gauge: [{name: m_linegauge, type: u8, flags: {g1: 0, ga: 1, gb: 2, gc: 3}, reserved: [0], default: g1}]
        axle-load: [m_axleloadcat]
        traction: traction

  # Packets 72 and 76
  text-display:
    - q_scale
    - {name: q_textclass, type: u2, enum: {auxiliary: 0, important: 1}}
    - {name: q_textdisplay, type: u1, enum: {any-event: 0, all-events: 1}}
    - {name: d_textdisplay, type: distance, special: {unlimited: 32767}}
    - m_modetextdisplay
    - m_leveltextdisplay
    - {type: nid_ntc, when: {m_leveltextdisplay: ntc}}
    - {name: l_textdisplay, type: distance, special: {unlimited: 32767}}
    - {name: t_textdisplay, type: timer, special: {unlimited: 1023}}
    - {name: m_modetextdisplay_end, type: m_modetextdisplay}
    - {name: m_leveltextdisplay_end, type: m_leveltextdisplay}
    - {name: nid_ntc_end, type: nid_ntc, when: {m_leveltextdisplay_end: ntc}}
    - {name: q_textconfirm, type: u2, enum: {none: 0, required: 1, or-service-brake: 2, or-emergency-brake: 3}}
    - type: layer
      unless: {q_textconfirm: none}
      fields:
        - {name: q_conftextdisplay, type: u1, enum: {ends-display: 0, with-end-condition: 1}}
        - {name: q_textreport, type: bool}
        - {type: layer, when: q_textreport, fields: [nid_textmessage, nid_c, nid_rbc]}

  # Packet 79
  kilometre-mark:
    - balise-group
    - {name: d_posoff, type: distance}
    - {name: q_mposition, type: u1, enum: {same: 1, opposite: 0}}
    - {name: m_position, type: u24, unit: m, max: 9999999, special: {no-more: 16777215}}

  # Packet 80
  mode-area:
    - {name: d_mamode, type: distance}
    - {name: m_mamode, type: u2, enum: {on-sight: 0, shunting: 1, limited-supervision: 2}}
    - {name: v_mamode, type: speed, special: {national-value: 127}}
    - {name: l_mamode, type: distance-or-infinite}
    - {name: l_ackmamode, type: distance}
    - {name: q_mamode, type: u1, enum: {svl-from-ma: 0, svl-at-start: 1}}

  # Every packet that a radio can send to a train. Their header has 23 bits.
  track-packet:
    - {name: nid_packet, type: u8, enum: track-packets, open: true, role: message}
    - q_dir
    - l_packet
    - type: switch
      on: nid_packet
      size: l_packet
      adjust: 23
      otherwise: other-packet
      cases:
        national-values: national-values
        linking: [q_scale, link, n_iter, {name: links, type: list, count: n_iter, fields: link}]
        level-1-authority: level-1-authority
        level-2-3-authority: level-2-3-authority
        gradient-profile: [q_scale, gradient, n_iter, {name: gradients, type: list, count: n_iter, fields: gradient}]
        static-speed-profile:
          [q_scale, static-speed, n_iter, {name: speeds, type: list, count: n_iter, fields: static-speed}]
        traction-change: [q_scale, {name: d_traction, type: distance}, traction]
        current-change:
          - q_scale
          - {name: d_current, type: distance}
          - {name: m_current, type: u10, scale: 10, unit: A, max: 10000, special: {unlimited: 1023}}
        level-transition:
          - q_scale
          - {name: d_leveltr, type: distance-or-now}
          - level
          - n_iter
          - {name: levels, type: list, count: n_iter, fields: level}
        session-management: [{name: q_rbc, type: session-order}, nid_c, nid_rbc, nid_radio, q_sleepsession]
        outside-data: outside-data
        network-registration: [{name: nid_mn, type: digits, size: 3, doc: Radio network}]
        shunting-balises: balise-list
        axle-load-profile:
          - track-init
          - type: layer
            unless: q_trackinit
            fields: [axle-load, n_iter, {name: areas, type: list, count: n_iter, fields: axle-load}]
        braking-distance:
          - track-init
          - type: layer
            unless: q_trackinit
            fields: [braking-area, n_iter, {name: areas, type: list, count: n_iter, fields: braking-area}]
        ma-request-parameters:
          - {name: t_mar, type: short-timer, special: {never: 255}}
          - {name: t_timeoutrqst, type: timer, special: {never: 1023}}
          - {name: t_cycrqst, type: short-timer, special: {never: 255}}
        position-report-parameters:
          - q_scale
          - {name: t_cycloc, type: short-timer}
          - {name: d_cycloc, type: distance, special: {never: 32767}}
          - {name: m_loc, type: u3, enum: {now: 0, at-every-lrbg: 1, not-at-lrbg: 2}}
          - n_iter
          - name: locations
            type: list
            count: n_iter
            fields:
              - {name: d_loc, type: distance}
              - {name: q_lgtloc, type: u1, enum: {min-safe-rear: 0, max-safe-front: 1}}
        staff-responsible-balises: balise-list
        tsr-inhibition: []
        temporary-speed-restriction:
          - q_scale
          - nid_tsr
          - {name: d_tsr, type: distance}
          - {name: l_tsr, type: distance}
          - q_front
          - {name: v_tsr, type: speed}
        tsr-revocation: [nid_tsr]
        track-condition:
          - track-init
          - type: layer
            unless: q_trackinit
            fields: [condition, n_iter, {name: conditions, type: list, count: n_iter, fields: condition}]
        station-platforms:
          - track-init
          - type: layer
            unless: q_trackinit
            fields: [platform, n_iter, {name: platforms, type: list, count: n_iter, fields: platform}]
        route-suitability:
          - track-init
          - type: layer
            unless: q_trackinit
            fields: [suitability, n_iter, {name: changes, type: list, count: n_iter, fields: suitability}]
        adhesion-factor:
          - q_scale
          - {name: d_adhesion, type: distance}
          - {name: l_adhesion, type: distance}
          - {name: m_adhesion, type: u1, enum: {slippery: 0, not-slippery: 1}}
        plain-text:
          - text-display
          - {name: l_text, type: u8}
          - {name: x_text, type: text, encoding: latin-1, size: l_text}
        fixed-text: [text-display, {name: q_text, type: u8, enum: {crossing-not-protected: 0, acknowledgement: 1}}]
        geographical-position:
          [q_scale, kilometre-mark, n_iter, {name: marks, type: list, count: n_iter, fields: kilometre-mark}]
        mode-profile: [q_scale, mode-area, n_iter, {name: areas, type: list, count: n_iter, fields: mode-area}]
        level-crossing:
          - q_scale
          - {name: nid_lx, type: u8}
          - {name: d_lx, type: distance}
          - {name: l_lx, type: distance}
          - {name: q_lxstatus, type: u1, enum: {protected: 0, not-protected: 1}}
          - type: layer
            when: {q_lxstatus: not-protected}
            fields:
              - {name: v_lx, type: speed}
              - {name: q_stoplx, type: bool}
              - {name: l_stoplx, type: distance, when: q_stoplx}
        rbc-transition: [q_scale, {name: d_rbctr, type: distance}, nid_c, nid_rbc, nid_radio, q_sleepsession]
        infill-location: balise-group
        reversing-area: [q_scale, {name: d_startreverse, type: distance}, {name: l_reversearea, type: distance}]
        reversing-supervision: [q_scale, {name: d_reverse, type: distance-or-infinite}, {name: v_reverse, type: speed}]
        running-number: [nid_operational]
        riu-session-management: [{name: q_riu, type: session-order}, nid_c, {name: nid_riu, type: u14}, nid_radio]
        lssma-display: [{name: q_lssma, type: bool}, {name: t_lssma, type: u8, unit: s, when: q_lssma}]
        default-information: []

  # Packets 0 and 1 from a train
  movement:
    - {name: d_lrbg, type: distance-or-unknown}
    - {name: q_dirlrbg, type: way}
    - {name: q_dlrbg, type: way}
    - {name: l_doubtover, type: distance-or-unknown}
    - {name: l_doubtunder, type: distance-or-unknown}
    - name: q_length
      type: u2
      enum: {no-information: 0, confirmed-by-device: 1, confirmed-by-driver: 2, integrity-lost: 3}
    - {name: l_trainint, type: u15, unit: m, when: {q_length: [confirmed-by-device, confirmed-by-driver]}}
    - {name: v_train, type: speed, special: {unknown: 127}}
    - {name: q_dirtrain, type: way}
    - {name: m_mode, type: u4, enum: [text-modes, other-modes]}
    - {name: m_level, type: u3, enum: levels, default: level-2}
    - {type: nid_ntc, when: {m_level: ntc}}
  position-report: [q_scale, nid_lrbg, movement]
  two-group-position-report: [q_scale, nid_lrbg, {name: nid_prvlrbg, type: nid_lrbg}, movement]

  # Packets 2 and 11 from a train
  supported-versions: [m_version, n_iter, {name: more_versions, type: list, count: n_iter, fields: [m_version]}]
  train-data:
    - {name: nc_cdtrain, type: cant-deficiency}
    - {name: nc_train, type: u15, flags: {freight-p: 0, freight-g: 1, passenger: 2}}
    - {name: l_train, type: u12, unit: m}
    - {name: v_maxtrain, type: speed}
    - {name: m_loadinggauge, type: u8, enum: {none: 0, g1: 1, ga: 2, gb: 3, gc: 4}}
    - m_axleloadcat
    - {name: m_airtight, type: u2, enum: {not-fitted: 0, fitted: 1}}
    - {name: n_axle, type: u10, special: {unknown: 1023}}
    - n_iter
    - {name: tractions, type: list, count: n_iter, fields: traction}
    - {name: n_iter_ntc, type: n_iter}
    - {name: national_systems, type: list, count: n_iter_ntc, fields: [nid_ntc]}

  # Every packet that a train can send. With no q_dir, their header has 21 bits.
  train-packet:
    - {name: nid_packet, type: u8, enum: [train-packets, positions], open: true, role: message}
    - l_packet
    - type: switch
      on: nid_packet
      size: l_packet
      adjust: 21
      otherwise: other-packet
      cases:
        position-report: position-report
        two-group-position-report: two-group-position-report
        supported-versions: supported-versions
        error-report:
          - name: m_error
            type: u8
            enum:
              linking: 0
              linked-balise-message: 1
              unlinked-balise-message: 2
              radio-message: 3
              radio-sequence: 4
              radio-connection: 5
              safety-critical: 6
              double-linking: 7
              double-repositioning: 8
        running-number: [nid_operational]
        transition-information: [{name: nid_ltrbg, type: balise-group-id}]
        train-data: train-data
        outside-data: [{name: nid_xuser, type: u9}, {name: data, type: bitstring}]

  # The packets that a message must have, in their places
  position-packet:
    - {name: nid_packet, type: u8, enum: positions, role: message}
    - l_packet
    - type: switch
      on: nid_packet
      size: l_packet
      adjust: 21
      cases: {position-report: position-report, two-group-position-report: two-group-position-report}
  versions-packet:
    - {name: nid_packet, type: u8, enum: {supported-versions: 2}, role: message}
    - l_packet
    - {type: switch, on: nid_packet, size: l_packet, adjust: 21, cases: {supported-versions: supported-versions}}
  train-data-packet:
    - {name: nid_packet, type: u8, enum: {train-data: 11}, role: message}
    - l_packet
    - {type: switch, on: nid_packet, size: l_packet, adjust: 21, cases: {train-data: train-data}}
  authority-packet:
    - {name: nid_packet, type: u8, enum: {level-2-3-authority: 15}, role: message}
    - q_dir
    - l_packet
    - {type: switch, on: nid_packet, size: l_packet, adjust: 23, cases: {level-2-3-authority: level-2-3-authority}}
  infill-location-packet:
    - {name: nid_packet, type: u8, enum: {infill-location: 136}, role: message}
    - q_dir
    - l_packet
    - {type: switch, on: nid_packet, size: l_packet, adjust: 23, cases: {infill-location: balise-group}}
  infill-authority-packet:
    - {name: nid_packet, type: u8, enum: {level-1-authority: 12}, role: message}
    - q_dir
    - l_packet
    - {type: switch, on: nid_packet, size: l_packet, adjust: 23, cases: {level-1-authority: level-1-authority}}

  from-track: [{name: m_ack, type: bool, doc: The train must acknowledge this message}, nid_lrbg]
  report: [position, more-from-train]

fields:
  - type: bitstream
    fields:
      - {name: nid_message, type: u8, enum: [to-train, to-track], role: message}
      - {name: l_message, type: u10, length_of: all, doc: Bytes in the message}
      - {type: t_train, doc: The train's clock}
      - type: switch
        on: nid_message
        cases:
          sr-authorisation: [from-track, q_scale, {name: d_sr, type: distance-or-infinite}, more-from-track]
          movement-authority: [from-track, authority, more-from-track]
          trip-exit-recognition: from-track
          train-data-acknowledgement: [from-track, t_train_ref]
          shorten-ma-request: [from-track, authority, more-from-track]
          conditional-emergency-stop:
            [from-track, nid_em, q_scale, d_ref, q_dir, {name: d_emergencystop, type: distance}]
          unconditional-emergency-stop: [from-track, nid_em]
          emergency-stop-revocation: [from-track, nid_em]
          general-message: [from-track, more-from-track]
          sh-refused: [from-track, t_train_ref]
          sh-authorised: [from-track, t_train_ref, more-from-track]
          system-version: [from-track, m_version]
          shifted-movement-authority: [from-track, q_scale, d_ref, authority, more-from-track]
          track-ahead-free-request:
            - from-track
            - q_scale
            - d_ref
            - q_dir
            - {name: d_tafdisplay, type: distance}
            - {name: l_tafdisplay, type: distance}
          infill-ma:
            - from-track
            - {name: location, type: group, fields: infill-location-packet}
            - {name: authority, type: group, fields: infill-authority-packet}
            - more-from-track
          session-termination-acknowledgement: [{name: m_ack, type: bool, const: "false"}, nid_lrbg]
          train-rejected: from-track
          train-accepted: from-track
          som-position-confirmed: from-track
          coordinate-system-assignment: [from-track, {name: q_orientation, type: orientation}]
          validated-train-data:
            [nid_engine, position, {name: train, type: group, fields: train-data-packet}, more-from-train]
          shunting-request: [nid_engine, report]
          ma-request:
            - nid_engine
            - name: q_marqstreason
              type: u5
              flags: {driver: 0, perturbation: 1, timer: 2, track-deleted: 3, track-ahead-free: 4}
            - report
          train-position-report: [nid_engine, report]
          shorten-ma-granted: [nid_engine, t_train_ref, report]
          shorten-ma-rejected: [nid_engine, t_train_ref, report]
          acknowledgement: [nid_engine, t_train_ref]
          emergency-stop-acknowledgement:
            - nid_engine
            - nid_em
            - name: q_emergencystop
              type: u2
              enum: {accepted-new-end: 0, accepted-same-end: 1, unconditional: 2, rejected: 3}
            - report
          track-ahead-free-granted: [nid_engine, report]
          end-of-mission: [nid_engine, report]
          radio-infill-request:
            [nid_engine, nid_c, nid_bg, {name: q_infill, type: u1, enum: {enter: 0, exit: 1}}, report]
          no-compatible-version: [nid_engine]
          session-initiation: [nid_engine]
          session-termination: [nid_engine]
          som-position-report: [nid_engine, {name: q_status, type: u2, enum: {valid: 1, invalid: 0, unknown: 2}}, report]
          text-acknowledged: [nid_engine, nid_textmessage, report]
          session-established: [nid_engine, {name: versions, type: group, fields: versions-packet}, more-from-train]
