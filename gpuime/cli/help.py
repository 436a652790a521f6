"""What the help calls each option's value, the group that it stands in, and an example of each command."""

_VALUES = {
    "PORT": "port",
    "SECONDS": "match_length match_window dt gap window start cut length kept_lag statics timeout",
    "HZ": "max_frequency",
    "METRES": "max_offset shot_spacing width smooth aperture water_depth min_depth max_depth near spacing size dz",
    "M/S": "top_mute dip_filter water_velocity",
    "FRACTION": "threshold damping prewhitening water_level variation scalars noise spare_avo bad_traces direct_wave "
    "ground_roll",
    "TRACES": "match_traces span fold",
    "GATHERS": "supergather lattice design_gathers gathers",
    "COUNT": "match_steps samples workers most_generators iterations passes orders steps lines cables",
    "FILE": "multiples layers overburden down vertical shallow_velocity write_image image horizon primaries",
    "RECIPE": "from_",
    "LOG": "well",
    "KEY=VALUE": "well_at",
    "FILE|none": "checkshots",
    "FOLDER": "qc out",
    "SOURCE,RECEIVER": "tow_depths ghosts",
    "FILE|SECONDS": "first_reflection below above",
    "TIME,CUT,...": "cuts",
    "STRENGTH": "dip_mask",
    "FILE|M/S": "velocity",
    "FILE|ricker:HZ": "wavelet",
    "FILE|TIMES": "generators",
    "TIMES": "times",
    "DEGREES,AZIMUTH,...": "dips",
    "MIN,MAX": "moveout",
    "POWER": "gain",
    "FACTOR": "stretch",
    "Q": "q",
    "SEED": "seed",
    "TRID": "component",
    "WORD=BYTE,...": "headers velocity_headers",
    "KEY=RANGE": "select",
    "ADDRESS": "scheduler",
    "SIZE": "memory",
    "LINE": "command",
    "NAMES": "methods surveys",
    "FILES": "recipes outputs",
    "OPTION=VALUE,...": "vary",
    "FIRST:END": "seeds",
}
VALUES = {option: value for value, options in _VALUES.items() for option in options.split()}

# The options that all methods share are many, so their section is split.
_GROUPS = {
    "What the data is": "velocity velocity_headers nmo_applied first_reflection source wavelet gain tow_depths",
    "Wells": "well well_at checkshots",
    "Preparing the prediction": "max_frequency max_offset supergather lattice smooth top_mute dip_filter",
    "Subtraction": "subtraction match_steps match_length match_window match_traces "
    "dip_mask below above assume_multiples force",
    "What is written": "select multiples predict_only qc history overwrite",
    "Running": "dry_run backend resume workers scheduler memory",
}
GROUPS = {option: group for group, options in _GROUPS.items() for option in options.split()}

EXAMPLES = {
    "fit": "gpuime fit {} line.sgy recipe.toml --qc figures",
    "apply": "gpuime apply recipe.toml survey.sgy out.sgy",
    "run": "gpuime run {} line.sgy test.sgy --select cdp=100:500:100 --qc figures",
    "subtract": "gpuime subtract line.sgy model.sgy out.sgy --qc figures",
    "transmission": "gpuime transmission line.sgy corrected.sgy --velocity line.par",
    "info": "gpuime info line.sgy",
    "velocities": "gpuime velocities line.sgy picks.par",
    "tie": "gpuime tie stack.sgy --well L-30.las --well-at inline=1175,crossline=1155 --out tie",
    "qc": "gpuime qc line.sgy out.sgy --out figures",
    "view": "gpuime view line.sgy out.sgy --velocity line.par",
    "compare": "gpuime compare line.sgy --methods srme,radon,srme:iss --select cdp=100:500:100",
    "synth": "gpuime synth line.sgy --gathers 20 --free-surface",
    "demo": "gpuime demo --out first-try",
    "benchmark": "gpuime benchmark --quick --methods auto,radon --command 'mytool {{in}} {{out}}'",
    "doctor": "gpuime doctor --bench",
}
