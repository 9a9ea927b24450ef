// The plan as the server holds it, and the way there. The page keeps no edit of its own, so a reload loses none.

const TOKEN = new URLSearchParams(location.search).get("token");
const GONE = "covermap serve does not answer. Start it again, and open the address that it prints. Your edits are kept.";

const byId = (id) => document.getElementById(id);
const withToken = (path) => `${path}?token=${encodeURIComponent(TOKEN)}`;

// A refusal has `error` in words for the user.
async function ask(question, asked = {}) {
  try {
    const response = await fetch(withToken(`api/${question}`), { method: "POST", body: JSON.stringify(asked) });
    return await response.json();
  } catch {
    return { error: GONE, isGone: true };
  }
}

// Calls to the function that this returns start `work`, but never twice at once: it then runs once more afterwards.
function oneAtATime(work) {
  let running = false, again = false;
  return async () => {
    again = true;
    if (running) return;
    for (running = true; again; ) {
      again = false;
      await work().catch(reportError);
    }
    running = false;
  };
}

// It fires "change" with the numbers of the masts that differ.
const Plan = L.Evented.extend({
  initialize() {
    Object.assign(this, { masts: new Map(), revision: -1, queue: Promise.resolve() });
  },

  // After the requests before it.
  inTurn(work) {
    const result = this.queue.then(work);
    this.queue = result.catch(reportError);
    return result;
  },

  // Unless it has that revision by then.
  load(revision) {
    return this.inTurn(async () => {
      if (revision <= this.revision) return;
      const whole = await ask("plan");
      if (!whole.error) this.take(whole, [...this.masts.keys()]);
    });
  },

  edit(request, question = "edit") {
    return this.inTurn(async () => {
      const answer = await ask(question, request);
      if (answer.error) return answer;
      if (answer.since === this.revision) this.take(answer, []);
      else this.take(await ask("plan"), [...this.masts.keys()]); // another window has edited it too
      return answer;
    });
  },

  take({ masts, ...others }, outdated) {
    for (const number of outdated) this.masts.delete(number);
    for (const [number, mast] of Object.entries(masts)) {
      if (mast) this.masts.set(Number(number), mast);
      else this.masts.delete(Number(number));
    }
    Object.assign(this, others).fire("change", { numbers: new Set([...outdated, ...Object.keys(masts).map(Number)]) });
  },
});

// Says something over the map, for long enough to read it.
function say(text, isRefusal = false) {
  const message = byId("message");
  Object.assign(message, { textContent: text, hidden: !text, className: isRefusal ? "refusal" : "" });
  clearTimeout(say.timer);
  say.timer = setTimeout(() => (message.hidden = true), 3000 + 60 * text.length);
}

// For an edit that has no field to be refused at. What was said of an earlier one goes.
function told(answer) {
  say(answer.error ?? answer.message ?? "", Boolean(answer.error));
  return answer;
}

// Makes the buttons in a group a choice of one, by their `data-KEY`. Returns the function that chooses.
function choice(group, key, chosen) {
  const buttons = () => group.querySelectorAll("button"), state = group.role === "tablist" ? "ariaSelected" : "ariaChecked";
  const choose = (value) => {
    for (const button of buttons()) button[state] = String(button.dataset[key] === value);
    chosen(value);
  };
  group.addEventListener("click", ({ target }) => target.closest("button") && choose(target.closest("button").dataset[key]));
  return choose;
}
