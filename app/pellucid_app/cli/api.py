"""`pellucid api`."""

from pellucid_app.cli.options import HOST, PORT, AllowAnonymous, Host, Port


def api(host: Host = HOST, port: Port = PORT, allow_anonymous: AllowAnonymous = False) -> None:
    """Run the API alone, on a shared Redis and store.

    PELLUCID_REDIS_URL and PELLUCID_STORE name them.
    """
    from pellucid.jobs.settings import load_settings
    from pellucid_app.serving.listening import listen

    settings = load_settings(allow_anonymous=allow_anonymous or None)
    settings.require_redis()
    with listen(host, port, settings) as listener:
        from pellucid_app.serving.server import run_api

        run_api(settings, listener)
