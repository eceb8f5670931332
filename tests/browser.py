"""Opens a report in real Chromium, offline."""

from contextlib import contextmanager
from urllib.parse import quote

from playwright.sync_api import sync_playwright


@contextmanager
def reports(chromium, folders):
    """Yield a function that writes a result's report and opens it. No page may complain, or ask for another file."""
    complaints = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])
        page, addresses = browser.new_page(offline=True), {}
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("request", lambda request: request.url in addresses.values() or complaints.append(request.url))

        def opened(result, name="", width=1180):
            if result not in addresses:
                addresses[result] = result.write(folders.mktemp("report"), "html")[0].as_uri()
            page.goto("about:blank")
            page.set_viewport_size({"width": width, "height": 800})
            page.goto(addresses[result] + (f"#{quote(name)}" if name else ""))
            page.wait_for_selector(".design")
            return page

        yield opened
        browser.close()
    assert complaints == []
