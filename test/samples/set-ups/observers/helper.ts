new MutationObserver((records) =>
  records.forEach(({ addedNodes: [node] }) => node?.marks?.push('helper')),
).observe(document.body, { childList: true })
