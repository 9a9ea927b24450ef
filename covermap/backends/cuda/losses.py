"""A small window's cells from kept path losses. Those stay on the host: sending them costs far less than a walk."""

import numpy as np

from covermap.backends.cuda.device import Device, DeviceArray
from covermap.backends.cuda.memory import DeviceCells
from covermap.backends.cuda.program import LOSSES
from covermap.backends.losses import Fold
from covermap.backends.scene import Cells
from covermap.common.arrays import Array
from covermap.errors import BackendError


def fold(device: Device, work: Fold) -> Cells:
    (kernel,), cells = device.kernels(LOSSES).values(), Cells(work.window, work.wanted)
    sent: list[DeviceArray] = []

    def place(array: Array) -> int:
        sent.append(device.send_table(array))
        return int(sent[-1].data.ptr)

    try:
        with device.working():
            result = DeviceCells(device, work.window, work.wanted)
            job, losses = work.pack(place)
            for name, address in result.addresses().items():
                job["cells"][name] = address
            tables = device.send_table(job), device.send_table(losses)
            device.launch(kernel, work.window.cells, *tables, np.int32(len(losses)))
            result.start_download()
            result.finish_download(cells)
    except MemoryError:
        remedy = "Close other programs that use it, or use --backend native."
        raise BackendError(f"The {device.name} has too little free memory for the path losses. {remedy}") from None
    return cells
