"""How loading grows: time and memory from a .sys file to a started, fused engine, for 1,000 and 10,000
blocks.

Types and fused code are compiled beforehand, so that this fixed cost does not flatter the ratio.
"""

import gc
import tempfile
import time
import tracemalloc
from pathlib import Path

from benchmarks.harness import Options, Row, duration
from iec61499.application import load_application
from iec61499.elaborate import elaborate
from iec61499.engine import Engine
from iec61499.library import Library

SIZES = (1_000, 10_000)
RATIO_MAX = 12

CELL_SIZE = 4
CELL = """<SubApp Name="cell{n}"><SubAppInterfaceList>
<SubAppEventInputs><SubAppEvent Name="REQ"/></SubAppEventInputs>
<SubAppEventOutputs><SubAppEvent Name="CNF"/></SubAppEventOutputs>
<InputVars><VarDeclaration Name="IN" Type="UINT"/></InputVars>
<OutputVars><VarDeclaration Name="OUT" Type="UINT"/></OutputVars></SubAppInterfaceList><SubAppNetwork>
<FB Name="count" Type="E_CTU"><Parameter Name="PV" Value="{n}"/></FB><FB Name="add" Type="F_ADD"/>
<FB Name="gate" Type="E_PERMIT"/><FB Name="wait" Type="E_DELAY"><Parameter Name="DT" Value="T#{n}ms"/></FB>
<EventConnections><Connection Source="REQ" Destination="count.CU"/>
<Connection Source="count.CUO" Destination="add.REQ"/><Connection Source="count.CUO" Destination="gate.EI"/>
<Connection Source="gate.EO" Destination="wait.START"/><Connection Source="add.CNF" Destination="CNF"/>
</EventConnections><DataConnections><Connection Source="IN" Destination="add.IN1"/>
<Connection Source="count.CV" Destination="add.IN2"/><Connection Source="count.Q" Destination="gate.PERMIT"/>
<Connection Source="add.OUT" Destination="OUT"/></DataConnections></SubAppNetwork></SubApp>
"""


def system_text(blocks: int) -> str:
    """A line of subapplications, each with a counter, a generic sum, a gate and a timer."""
    cells = range(blocks // CELL_SIZE)

    def line(source: str, destination: str) -> str:
        return "\n".join(
            f'<Connection Source="cell{n - 1}.{source}" Destination="cell{n}.{destination}"/>'
            for n in cells[1:]
        )

    return (
        '<System Name="Plant"><Application Name="App"><SubAppNetwork>'
        + "".join(CELL.format(n=n) for n in cells)
        + f"<EventConnections>{line('CNF', 'REQ')}</EventConnections>"
        + f"<DataConnections>{line('OUT', 'IN')}</DataConnections></SubAppNetwork></Application></System>"
    )


def load(path: Path, library: Library) -> Engine:
    engine = Engine(elaborate(load_application(path), library))
    engine.start()
    return engine


def cpu_times_ns(path: Path, library: Library, count: int) -> tuple[float, float]:
    """To load and to restore. The engines are kept, so that each size takes as much fresh memory."""
    gc.collect()
    start_ns = time.process_time_ns()
    engines = [load(path, library) for _ in range(count)]
    load_ns = time.process_time_ns() - start_ns
    snapshot = engines[0].snapshot()
    start_ns = time.process_time_ns()
    for engine in engines:
        engine.restore(snapshot)
    return load_ns / count, (time.process_time_ns() - start_ns) / count


def peak_bytes(path: Path, library: Library) -> int:
    gc.collect()
    tracemalloc.start()
    load(path, library)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure(options: Options) -> list[Row]:
    small, large = sizes = (100, 1_000) if options.quick else SIZES
    library = Library()
    with tempfile.TemporaryDirectory() as folder:
        paths = {size: Path(folder, f"plant{size}.sys") for size in sizes}
        for size, path in paths.items():
            path.write_text(system_text(size))
            assert len(load(path, library).network.blocks) == size
        rounds = [
            [cpu_times_ns(path, library, large // size) for size, path in paths.items()]
            for _ in range(1 if options.quick else 3)
        ]
        peaks = [peak_bytes(path, library) for path in paths.values()]
    loads_ns, restores_ns = ([min(each[at][part] for each in rounds) for at in (0, 1)] for part in (0, 1))
    return [
        Row(f"{work}, {large:,} blocks", show(many), f"{small:,} blocks: {show(few)}", many / few, RATIO_MAX)
        for work, (few, many), show in (
            ("Loading, CPU time", loads_ns, duration),
            ("Loading, peak memory", peaks, lambda size: f"{size / 2**20:.1f} MiB"),
            ("Restoring a snapshot, CPU time", restores_ns, duration),
        )
    ]
