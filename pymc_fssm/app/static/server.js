// Requests to the server, and the page's parts. Text goes in only as text, never as HTML.

export const $ = (id) => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export function say(text) {
  $("message").textContent = text;
  $("message").hidden = !text;
}

export async function ask(path, options = {}) {
  let response;
  try {
    response = await fetch(path, options);
  } catch {
    throw new Error("The page cannot reach pymc-fssm. If its command has ended, start it again.");
  }
  const answer = await response.json().catch(() => ({ error: "The answer could not be read." }));
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

export function post(path, fields = {}) {
  const headers = { "Content-Type": "application/json" };
  return ask(path, { method: "POST", headers, body: JSON.stringify(fields), keepalive: path === "choices" });
}

const MOST_BYTES = 200 * 2 ** 20;

export async function upload(role, file) {
  if (file.size > MOST_BYTES) throw new Error("The file is over the limit of 200 MiB. Export a part of it.");
  return ask(`upload/${role}?name=${encodeURIComponent(file.name)}`, { method: "PUT", body: file });
}

// Changes go to the server one after another. Its answer is announced as the event "state".
let queue = Promise.resolve();
let waiting = 0;

export function act(request) {
  waiting += 1;
  document.body.ariaBusy = "true";
  const timer = setTimeout(() => ($("busy").hidden = false), 300);
  queue = queue.then(async () => {
    try {
      const state = await request();
      say("");
      document.dispatchEvent(new CustomEvent("state", { detail: state }));
      return true;
    } catch (error) {
      say(error.message);
      return false;
    } finally {
      clearTimeout(timer);
      waiting -= 1;
      if (!waiting) document.body.ariaBusy = "false";
      $("busy").hidden = true;
    }
  });
  return queue;
}

export function onState(show) {
  document.addEventListener("state", (event) => show(event.detail));
}
