from scheduler.cli.shared import SiteArgument
from scheduler.cli.signals import until_stopped


def serve(site: SiteArgument) -> None:
    """Run the daemon: plan, check and publish limits until stopped."""
    with until_stopped():
        from config.load import load_settings
        from scheduler.daemon.logs import structured_logs
        from scheduler.daemon.shell import Daemon

        settings = load_settings(site)
        with structured_logs(settings), Daemon(settings) as daemon:
            daemon.wait()
