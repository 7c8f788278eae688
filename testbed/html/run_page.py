"""The page of one run, from its report alone."""

from pathlib import Path

from codedcast.testbed.html.charts import Bar, BarChart, LoadChart
from codedcast.testbed.html.render import render
from codedcast.testbed.report import DeliveryReport, Report


def write_run_page(report: Report, path: Path) -> None:
    page = render(
        "run.html",
        report=report,
        theory=_theory(report.delivery),
        parts=_parts(report.delivery),
        load=LoadChart.of(report.timeline),
    )
    path.write_bytes(page)


def _theory(delivery: DeliveryReport) -> BarChart:
    bars = [
        Bar("Plain unicast", delivery.requested_bytes, "plain"),
        Bar("Plain multicast", delivery.distinct_bytes, "plain"),
        Bar("The plan's XORs", delivery.coded_bytes, "hatched"),
    ]
    if delivery.floor_bytes is not None:
        bars.append(Bar("Floor for these caches", delivery.floor_bytes, "hatched"))
    bars.append(Bar("Measured on the link", delivery.link_bytes, "solid"))
    return BarChart.of(bars, whole=delivery.distinct_bytes)


def _parts(delivery: DeliveryReport) -> BarChart:
    """These add up to `link_bytes`."""
    mqtt = delivery.mqtt
    mqtt_frame_bytes = mqtt.payload_bytes + mqtt.header_bytes + mqtt.repair_bytes
    parts = {
        "XOR payload": delivery.payload_bytes + mqtt.payload_bytes,
        "Schedule, frame headers": delivery.header_bytes + mqtt.header_bytes,
        "IP and UDP headers": delivery.ip_bytes - delivery.udp_payload_bytes,
        "Repair": delivery.repair_bytes + mqtt.repair_bytes,
        "Control (MQTT)": delivery.control_bytes,
    }
    if mqtt.sent_bytes:
        parts["MQTT headers of frames"] = mqtt.sent_bytes - mqtt_frame_bytes
    bars = [Bar(label, count, "solid") for label, count in parts.items()]
    return BarChart.of(bars, whole=delivery.link_bytes)
