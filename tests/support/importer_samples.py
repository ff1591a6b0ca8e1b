"""Small networks for the readers that need pandapower or pypowsybl, and the study that screens one."""

import zipfile

import ccscopf

NO_OUTAGES = '[contingencies]\nbranches = "none"\ngenerators = "none"\n'

# Two voltage levels, a phase shifter, a coupler, a tie line, an X-node and a line that is off.
UCTE = """\
##C 2007.05.01
##N
##ZFR
FNORTH11 North        0 3 405.00 0.00000 0.00000 -300.00 0.00000 0.00000 -900.00 400.000 -400.00
FNORTH12 North bar 2  0 0        20.0000 5.00000 0.00000 0.00000
FSOUTH11 South        0 0        150.000 40.0000 0.00000 0.00000
FSOUTH21 South low    0 0        120.000 30.0000 0.00000 0.00000
##ZBE
BPLANT11 Plant        0 2 402.00 30.0000 10.0000 -100.00 0.00000 0.00000 -300.00 150.000 -150.00
##ZXX
XTIE  11 Border       0 0        0.00000 0.00000 0.00000 0.00000
XAWAY 11 Abroad       0 0        60.0000 10.0000 0.00000 0.00000
##L
FNORTH11 FNORTH12 1 2 0.0000 0.0000 0.000000
FNORTH11 FSOUTH11 1 0 2.0000 25.000 300.0000   1500
FNORTH12 FSOUTH11 2 0 2.5000 30.000 350.0000   1200
FNORTH11 FSOUTH11 3 8 2.0000 25.000 300.0000   1500
FSOUTH11 XTIE  11 1 0 1.0000 12.000 150.0000   1000
BPLANT11 XTIE  11 1 0 1.5000 15.000 180.0000   1000
FSOUTH11 XAWAY 11 1 0 1.0000 10.000 100.0000    800
##T
FSOUTH21 FSOUTH11 1 0 225.0 400.0 400.0 0.3000 15.000 -8.00000 2.0000   1000
##R
FSOUTH21 FSOUTH11 1 1.250 10   2       0.500 90.00 10   3       ASYM
"""


def study_of(case, keys=NO_OUTAGES):
    path = case.with_name(f"{case.name}.toml")
    path.write_text(f'case = "{case.name}"\n{keys}')
    return ccscopf.load_study(path)


def ring(pp):
    """Three buses at 110 kV, fed at bus 0, with a load at bus 2."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110, name=["North", "East", "South"], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, vm_pu=1.01, name="Grid", min_p_mw=-200, max_p_mw=200)
    pp.create_lines_from_parameters(net, [0, 1, 0], [1, 2, 2], 30, 0.12, 0.39, 9, 0.6)
    pp.create_load(net, 2, 60, 15)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    return net


def with_every_kind(pp, net):
    pp.create_bus(net, 20, geodata=(9.5, 51.3))
    pp.create_transformer(net, 2, 3, "40 MVA 110/20 kV", tap_pos=1)
    middle, low = pp.create_buses(net, 2, [20, 10])
    pp.create_transformer3w(net, 2, middle, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_load(net, low, 3, 1)
    pp.create_gen(net, 1, 20, 1.0, min_p_mw=0, max_p_mw=50, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_load(net, 3, 8, 2, const_z_p_percent=30, const_i_q_percent=50)
    pp.create_storage(net, 3, 1, 5, controllable=True, min_p_mw=-2, max_p_mw=2)
    pp.create_xward(net, 2, 4, 1, 2, 1, 1, 20, 1.0)
    pp.create_dcline(net, 0, 1, 10, 2, 0.5, 1.01, 1.0, max_p_mw=30)
    pp.create_pwl_cost(net, 0, "gen", [[0, 25, 20], [25, 50, 60]])
    pp.control.ContinuousTapControl(net, 0, 1.0)
    return net


def saved(network, path):
    """A pypowsybl network, in the format of the path's suffix."""
    if path.suffix == ".zip":
        path.write_bytes(network.save_to_binary_buffer("CGMES").getvalue())
    else:
        path.write_text(network.save_to_string("UCTE" if path.suffix == ".uct" else "XIIDM"))
    return path


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path
