// The page that a browser gets from a callback URL. It has no script, and loads nothing.

export interface Page {
  heading: string;
  text: string;
  /** What the workflow asked, shown above the heading once there is nothing to press. */
  subject?: string;
  button?: string;
  isSuccess?: boolean;
}

export const PAGE_POLICY =
  "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

const STYLE = `
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --text: #1b1f24; --dim: #545d69; --line: #d8dce2; --accent: #1f56c9; --on-accent: #fff; --good: #17753a }
@media (prefers-color-scheme: dark) { :root { --page: #111418; --card: #1b2026; --text: #e9ecf0; --dim: #a5aeba; --line: #333b45; --accent: #8ab0ff; --on-accent: #0d1626; --good: #5fd08a } }
body { margin: 0; padding: 14vh 1rem 1rem; background: var(--page); color: var(--text); font: 1rem/1.5 system-ui, sans-serif }
main { box-sizing: border-box; max-width: 28rem; margin: auto; padding: 1.75rem; background: var(--card); border: 1px solid var(--line); border-radius: .75rem; overflow-wrap: anywhere }
h1 { margin: 0 0 .5rem; font-size: 1.375rem; line-height: 1.3 }
h1.good { color: var(--good) }
p { margin: 0; color: var(--dim) }
p.subject { margin-bottom: .25rem; font-size: .875rem }
button { width: 100%; min-height: 3rem; margin-top: 1.5rem; padding: .5rem 1rem; border: 1px solid transparent; border-radius: .5rem; background: var(--accent); color: var(--on-accent); font: inherit; font-weight: 600; cursor: pointer }
button:hover { filter: brightness(1.1) }
button:focus-visible { outline: 3px solid var(--text); outline-offset: 2px }`;

function escaped(text: string): string {
  return text.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}

export function renderPage({ heading, text, subject, button, isSuccess }: Page): string {
  const parts = [
    subject && `<p class="subject" dir="auto">${escaped(subject)}</p>`,
    `<h1 dir="auto"${isSuccess ? ' class="good"' : ""}>${escaped(heading)}</h1>`,
    `<p>${escaped(text)}</p>`,
    // With no action, the form posts to the page's own address, so the page holds no token.
    button && `<form method="post"><button dir="auto">${escaped(button)}</button></form>`,
  ];
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>${escaped(heading)}</title>
<style>${STYLE}</style>
<main>${parts.filter(Boolean).join("\n")}</main>
</html>
`;
}
