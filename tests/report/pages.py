"""What holds for every page in a real browser."""

import re

HOSPITAL = "<b>x</b>"
INKED_SHARES = """images => images.map(image => {
    const canvas = new OffscreenCanvas(200, 200).getContext("2d");
    canvas.drawImage(image, 0, 0, 200, 200);
    const bytes = canvas.getImageData(0, 0, 200, 200).data;
    return bytes.filter((value, index) => index % 4 == 0 && value < 240).length / 40000;
})"""


def opened(browser, path, figures=None):
    """The page, after checking what holds for every page."""
    page, trouble = browser.new_page(), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on(
        "request", lambda r: r.url.startswith(("data:", path.as_uri())) or trouble.append(r.url)
    )
    for width in (380, 1200):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        shares = page.eval_on_selector_all("img", INKED_SHARES)
        assert len(shares) == figures if figures is not None else shares
        assert all(0.01 < share < 0.9 for share in shares)
    assert trouble == []
    assert page.locator("b", has_text=re.compile("^x$")).count() == 0
    assert "For research only" in page.inner_text("body")
    return page
