"""How loading grows: time and memory from a .sys file to a started engine, for 1,000 and 10,000 blocks.

Run it as `python benchmarks/loading.py`. Types are compiled beforehand, so that this fixed cost does not
flatter the ratio. The exit status is 1 if ten times the blocks cost more than twelve times as much.
"""

import gc
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

from iec61499.application import load_application
from iec61499.elaborate import elaborate
from iec61499.engine import Engine
from iec61499.library import Library

SIZES = (1_000, 10_000)
RATIO_MAX = 12
ROUNDS = 7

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


def cpu_time_s(path: Path, library: Library) -> float:
    gc.collect()
    start_s = time.process_time()
    load(path, library)
    return time.process_time() - start_s


def peak_bytes(path: Path, library: Library) -> int:
    gc.collect()
    tracemalloc.start()
    load(path, library)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> int:
    library = Library()
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"plant{size}.sys") for size in SIZES]
        for size, path in zip(SIZES, paths, strict=True):
            path.write_text(system_text(size))
            assert len(load(path, library).network.blocks) == size
        rounds = [[cpu_time_s(path, library) for path in paths] for _ in range(ROUNDS)]
        times_s = [min(column) for column in zip(*rounds, strict=True)]
        peaks = [peak_bytes(path, library) for path in paths]
    for size, time_s, peak in zip(SIZES, times_s, peaks, strict=True):
        print(f"{size:>6,} blocks: {time_s * 1000:7.1f} ms of CPU, {peak / 2**20:6.1f} MiB at peak")
    ratios = times_s[1] / times_s[0], peaks[1] / peaks[0]
    print(f"ratio: {ratios[0]:.1f} in time, {ratios[1]:.1f} in memory; at most {RATIO_MAX} is the aim")
    return int(max(ratios) > RATIO_MAX)


if __name__ == "__main__":
    sys.exit(main())
