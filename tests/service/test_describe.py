from dataclasses import replace

from broker_filter.service.describe import alert_line
from tests.service.samples import alert, history


def test_a_subscribers_line_marks_an_anomaly_and_gives_the_parallax():
    plain = replace(alert(history()), rising=True, anomaly=False)
    marked = replace(plain, anomaly=True, anomaly_start_mjd=59_998.25, anomaly_sigma=12.3, pi_e=0.314)
    assert alert_line(plain).endswith("rising")
    assert alert_line(marked).endswith("rising  pi_e=0.31  ANOMALY since MJD 59998.25 (12 sigma)")
