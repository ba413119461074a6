import pytest

from tests.support.model_files import (
    application,
    block_type,
    connections,
    constants_file,
    device,
    fb,
    mapping,
    simple_type,
    system,
    tercet,
    write,
)

CLOCK = (
    fb("clock", "E_CYCLE", DT="T#100ms")
    + fb("count", "E_CTU", PV="2")
    + connections("Event", "clock.EO>count.CU")
)
TICKS = [
    {"time_ns": 0, "block": "START", "event": "COLD", "data": {}},
    {"time_ns": 100_000_000, "block": "clock", "event": "EO", "data": {}},
    {"time_ns": 100_000_000, "block": "count", "event": "CUO", "data": {"Q": False, "CV": 1}},
    {"time_ns": 200_000_000, "block": "clock", "event": "EO", "data": {}},
    {"time_ns": 200_000_000, "block": "count", "event": "CUO", "data": {"Q": True, "CV": 2}},
]
BOOT_FILE = """;<Request ID="1" Action="CREATE"><FB Name="R" Type="iec61499::system::EMB_RES"/></Request>
R;<Request ID="2" Action="CREATE"><FB Name="clock" Type="iec61499::events::E_CYCLE#v2:SHA3-512:AA"/></Request>
R;<Request ID="3" Action="CREATE"><FB Name="count" Type="E_CTU"/></Request>
R;<Request ID="4" Action="WRITE"><Connection Source="T#100ms" Destination="clock.DT"/></Request>
R;<Request ID="5" Action="WRITE"><Connection Source="2" Destination="count.PV"/></Request>
R;<Request ID="6" Action="CREATE"><Connection Source="clock.EO" Destination="count.CU"/></Request>
R;<Request ID="7" Action="CREATE"><Connection Source="START.COLD" Destination="clock.START"/></Request>
R;<Request ID="8" Action="START"/>
"""
SYSTEM_FILE = """name = "ticks"
[blocks]
clock = { type = "E_CYCLE", DT = "T#100ms" }
count = { type = "E_CTU", PV = 2 }
[connections]
events = ["START.COLD -> clock.START", "clock.EO -> count.CU"]
"""
SYS_FILE = system(
    application("App", CLOCK),
    device("D", connections("Event", "START.COLD>App.clock.START")),
    mapping("App.clock", "D.R"),
)


@pytest.fixture
def plant(tmp_path):
    return lambda *content: write(tmp_path / "Plant.sys", system(application("App", *content)))


def outputs(path, *fire):
    result = tercet("trace", path, "--json", *(f"--fire={event}" for event in fire))
    assert result.status == 0, result.err
    return [(line["block"], *line["data"].values()) for line in result.lines]


@pytest.mark.parametrize(
    ("name", "text"),
    [("P.SYS", SYS_FILE), ("forte.fboot", BOOT_FILE), ("system.toml", SYSTEM_FILE)],
    ids=range(3),
)
@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n\r\n")]
)
def test_every_kind_of_file_gives_the_same_trace_however_it_was_saved(
    tmp_path, name, text, encoding, line_end
):
    (tmp_path / name).write_bytes(text.replace("\n", line_end).encode(encoding))
    assert tercet("trace", tmp_path / name, "--for", "200ms", "--json").lines == TICKS


def test_events_are_fired_in_order_and_then_time_passes(plant):
    result = tercet("trace", plant(CLOCK), "--fire", "COUNT.cu", "--fire", "clock.START", "--for", "0.1s")
    assert result.out.splitlines() == [
        "   0.000000  count.CUO  Q=FALSE  CV=1",
        "   0.100000  clock.EO",
        "   0.100000  count.CUO  Q=TRUE  CV=2",
    ]


def test_a_subapplications_input_can_be_fired(plant):
    interface = '<SubAppEventInputs><SubAppEvent Name="Go"/></SubAppEventInputs>'
    network = fb("a", "E_CTU") + fb("b", "E_CTU") + connections("Event", "Go>b.CU", "Go>a.CU")
    subapp = f"<SubAppInterfaceList>{interface}</SubAppInterfaceList><SubAppNetwork>{network}</SubAppNetwork>"
    path = plant(f'<SubApp Name="Line">{subapp}</SubApp>')
    assert outputs(path, "Line.Go", "Line.a.CU") == [
        ("Line.b", True, 1),
        ("Line.a", True, 1),
        ("Line.a", True, 2),
    ]


def test_a_parameter_may_name_a_constant_and_an_older_string_may_lack_its_quotes(plant, tmp_path):
    write(tmp_path / "Limits.gcf", constants_file("Limits", "plant", Top=7))
    path = plant(fb("n", "INT2INT", IN="plant::Limits::Top"), fb("s", "STRING2STRING", IN="R&D:61499"))
    assert outputs(path, "n.REQ", "s.REQ") == [("n", 7), ("s", "R&D:61499")]


def test_declarations_that_stand_in_the_xml_reach_the_code(plant, tmp_path):
    body = """<SimpleFB><Algorithm Name="REQ"><VarDeclaration Name="t" Type="INT" InitialValue="1"/>
    <ST Text="OUT := twice(IN) + t;"/></Algorithm>
    <Method Name="twice" Type="INT"><ST><![CDATA[twice := 2 * x; // doubled]]></ST>
    <InputVars><VarDeclaration Name="x" Type="INT"/></InputVars></Method></SimpleFB>"""
    write(tmp_path / "T.fbt", block_type("T", body))
    assert outputs(plant(fb("t", "T", IN="20")), "t.REQ") == [("t", 41)]


def test_what_blocks_print_and_report_stays_out_of_the_trace(plant, tmp_path):
    write(tmp_path / "T.fbt", simple_type("T", "OUT := 1 / IN;"))
    path = plant(fb("t", "T"), fb("show", "OUT_ANY_CONSOLE", QI="TRUE", LABEL="'level'", IN="INT#4"))
    result = tercet("trace", path, "--fire", "t.REQ", "--fire", "show.REQ", "--json")
    assert [line["block"] for line in result.lines] == ["t", "show"]
    assert "division by zero" in result.err and "level" in result.err


def test_a_block_that_never_ends_is_named(plant, tmp_path):
    write(tmp_path / "T.fbt", simple_type("T", "WHILE TRUE DO OUT := 1; END_WHILE;"))
    result = tercet("trace", plant(fb("spin", "T")), "--fire", "spin.REQ")
    assert result.status == 1 and result.err.startswith("block spin: ")


def test_a_service_block_with_no_class_is_a_finding(plant, tmp_path):
    write(tmp_path / "Valve.fbt", block_type("Valve"))
    result = tercet("trace", plant(fb("v", "Valve")))
    assert result.status == 1 and "class Valve(" in result.err


@pytest.mark.parametrize("pin", ["IN", "Input", "Output", "input_event", "in", "name"])
def test_the_suggested_class_runs_whatever_its_pins_are_called(plant, tmp_path, pin):
    write(tmp_path / "Valve.fbt", block_type("Valve").replace('"IN"', f'"{pin}"'))
    path = plant(fb("v", "Valve", **{pin.upper(): "1"}))
    write(tmp_path / "valve.py", tercet("trace", path).err.partition("\n\n")[2])
    assert outputs(path, "v.REQ") == [("v", 0)]


def test_the_limit_on_a_chain_can_be_set(plant):
    loop = connections("Event", "count.CUO>more.EI", "more.EO0>count.CU")
    path = plant(
        fb("count", "E_CTU", PV="5000"), fb("more", "E_SWITCH"), loop, connections("Data", "count.Q>more.G")
    )
    stopped = tercet("trace", path, "--fire=count.CU", "--events-max=100")
    assert stopped.status == 1 and "more than 100 events" in stopped.err
    assert tercet("trace", path, "--fire=count.CU", "--events-max=0").out.endswith("more.EO1\n")


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--fire=cuont.CU", "did you mean count.CU?"),
        ("--for=soon", "not a duration"),
        ("--for=-1s", "not a duration"),
    ],
)
def test_wrong_usage_has_status_two_and_runs_nothing(plant, option, cause):
    result = tercet("trace", plant(CLOCK), "--fire", "count.CU", option)
    assert (result.status, result.out) == (2, "") and cause in result.err


def test_placeholders_take_their_values_from_the_active_collection(plant, tmp_path):
    path = plant(fb("n", "INT2INT", IN="%top%"), fb("s", "STRING2STRING", IN="'%top% of 9, 50%full%'"))
    assert "the placeholder %top% has no value" in tercet("trace", path).err
    collections = "".join(
        f'<availableDNSCollections><virtualDNSEntries name="top" value="{value}"/></availableDNSCollections>'
        for value in (3, 4)
    )
    root = "virtualDNS:VirtualDNSManagement"
    write(
        tmp_path / "virtualDNS.dns",
        f'<{root} activeVirtualDNS="//@availableDNSCollections.1">{collections}</{root}>',
    )
    assert outputs(path, "n.REQ", "s.REQ") == [("n", 4), ("s", "4 of 9, 50%full%")]


START_BUTTON = fb("Start", "E_SR")
PRESSED = connections("Event", "START.COLD>Start.S")


@pytest.mark.parametrize(
    "content",
    [
        application("App", START_BUTTON)
        + device("D", START_BUTTON, PRESSED)
        + mapping("App.Start", "D.R.Start"),
        application("App", START_BUTTON) + device("D", connections("Event", "START.COLD>App.Start.S")),
        device("D", START_BUTTON, PRESSED),
        device("E", fb("a", "E_PERMIT"), connections("Event", "START.COLD>a.EI"))
        + device("D", START_BUTTON, PRESSED),
    ],
)
def test_a_block_named_start_does_not_hide_the_resources_own(tmp_path, content):
    trace = tercet("trace", write(tmp_path / "Plant.sys", system(content)), "--json")
    assert [line["data"] for line in trace.lines if line["event"] == "EO"] == [{"Q": True}]


def test_a_block_named_start_does_not_hide_the_groups_own(tmp_path):
    text = 'blocks.start.type = "E_SR"\nconnections.events = ["START.COLD -> start.S"]'
    trace = tercet("trace", write(tmp_path / "system.toml", text), "--json")
    assert [(line["block"], line["event"]) for line in trace.lines] == [("START", "COLD"), ("start", "EO")]


def adapter_type():
    events = '<EventOutputs><Event Name="E"><With Var="D"/></Event></EventOutputs>'
    pins = '<OutputVars><VarDeclaration Name="D" Type="INT"/></OutputVars>'
    return f'<AdapterType Name="Link"><InterfaceList>{events}{pins}</InterfaceList></AdapterType>'


def with_adapters(text, **pins):
    """`pins` is like `Plugs="out"`."""
    lists = "".join(f'<{k}><AdapterDeclaration Name="{v}" Type="Link"/></{k}>' for k, v in pins.items())
    return text.replace("</InterfaceList>", f"{lists}</InterfaceList>")


def test_the_class_that_the_error_shows_runs_with_its_adapters_and_generic_pins(tmp_path):
    write(tmp_path / "Link.adp", adapter_type())
    write(tmp_path / "Hop.fbt", with_adapters(block_type("Hop", type="ANY"), Plugs="out", Sockets="in"))
    blocks = fb("a", "Hop", IN="INT#1"), fb("b", "Hop", IN="'text'")
    path = write(
        tmp_path / "Plant.sys", system(application("App", *blocks, connections("Adapter", "a.out>b.in")))
    )
    source = tercet("trace", path).err.partition("folder:")[2]
    assert "self.emit('out.E')" in source
    source = source.replace("self.CNF()", "self['out.D'] = 7; self.emit('out.E')")
    write(tmp_path / "hop.py", source.replace("pass", "self.OUT = self['in.D'] + len(self.IN); self.CNF()"))
    trace = tercet("trace", path, "--fire", "a.REQ", "--json")
    assert [(line["block"], line["data"]) for line in trace.lines] == [
        ("a", {"out.D": 7}),
        ("b", {"OUT": 11}),
    ]


@pytest.fixture
def lamp(tmp_path):
    blocks = fb("button", "IX", QI="TRUE") + fb("toggle", "E_R_TRIG") + fb("lamp", "QX", QI="TRUE")
    events = connections("Event", "START.COLD>button.INIT", "button.IND>toggle.EI", "toggle.EO>lamp.REQ")
    return write(
        tmp_path / "Lamp.sys",
        system(application("App", blocks, events, connections("Data", "button.IN>toggle.QI"))),
    )


def test_stand_ins_answer_for_hardware_and_an_event_brings_its_data(lamp):
    assert "--stand-ins" in tercet("trace", lamp).err
    presses = ("--fire", "button.IND", "--fire", "button.IND(in := TRUE)")
    result = tercet("trace", lamp, "--stand-ins", *presses, "--json")
    assert [(line["block"], line["event"], line["data"]) for line in result.lines[1:]] == [
        ("button", "INITO", {"QO": True, "STATUS": ""}),
        ("button", "IND", {"QO": True, "STATUS": "", "IN": False}),
        ("button", "IND", {"QO": True, "STATUS": "", "IN": True}),
        ("toggle", "EO", {}),
        ("lamp", "CNF", {"QO": True, "STATUS": ""}),
    ]


@pytest.mark.parametrize(
    ("fired", "cause"),
    [
        ("button.IND(INN := TRUE)", "IND(QO, STATUS, IN) has no member INN"),
        ("button.IND(IN := TRUE", "expected , but found the end"),
        ("toggle.EO(QI := TRUE)", "carries no data"),
    ],
)
def test_wrong_data_for_an_event_is_wrong_usage(lamp, fired, cause):
    result = tercet("trace", lamp, "--stand-ins", "--fire", fired)
    assert (result.status, result.out) == (2, "")
    assert cause in result.err
