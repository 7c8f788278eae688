from codedcast.testbed.compose.meeting import Meeting


def test_a_run_is_over_only_when_the_server_has_come_and_gone(tmp_path):
    meeting = Meeting(tmp_path, grace_s=0)
    assert not meeting.is_over()
    for _ in range(2):
        with meeting.open():
            assert not meeting.is_over()
        assert meeting.is_over()
