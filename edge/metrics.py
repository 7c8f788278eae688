"""The cell's Prometheus metrics."""

from codedcast.edge.counter import Counter
from codedcast.protocol.metrics import Reading


def readings(counter: Counter) -> list[Reading]:
    cell, tally = counter.cell, counter.cell.tally
    return [
        Reading("edge_ready", "1 if it has a server and its cache.", not counter.trouble),
        Reading("edge_cache_bytes", "The coded bytes that it holds.", counter.store.cache_bytes),
        Reading("edge_waiting_files", "Files that users are waiting for.", len(cell.desk.waiting)),
        Reading("edge_files_total", "Files decoded and verified.", cell.files_decoded),
        Reading("edge_lost_datagrams_total", "Datagrams that never came.", tally.lost_datagrams),
        Reading("edge_rejected_datagrams_total", "Datagrams dropped.", tally.rejected_datagrams),
        Reading("edge_rejected_messages_total", "Messages dropped.", tally.rejected_messages),
    ]
