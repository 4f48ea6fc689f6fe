// The signed-in user's menu.
import { call, session } from "./api.js";
import { formDialog } from "./forms.js";
import { areNotificationsOn, switchNotifications } from "./notifications.js";
import { inTab, persistent } from "./saved.js";
import { menu, toast } from "./ui.js";

/** @param {string | null} theme Null follows the system. */
export function applyTheme(theme = persistent.get("theme")) {
  persistent.set("theme", theme);
  document.documentElement.style.colorScheme = theme ?? "";
}

const changePassword = () =>
  formDialog(
    "Change your password",
    [
      {
        name: "current_password",
        label: "Current password",
        type: "password",
        attributes: { autocomplete: "current-password" },
      },
      {
        name: "new_password",
        label: "New password",
        type: "password",
        attributes: { autocomplete: "new-password", minlength: 8 },
      },
    ],
    "Change",
    async (values) => {
      await call("PUT", "api/v1/users/password/change/", values);
      toast("Your password is changed, and your other sign-ins have ended.");
    },
  );

async function signOut() {
  // The browser forgets the token even if the relay cannot be reached.
  await call("POST", "api/v1/auth/logout/", undefined, session.token).catch(() => {});
  persistent.clear("draft.");
  inTab.clear("");
  history.replaceState(null, "", location.pathname);
  session.expire();
}

/** @param {HTMLElement} anchor */
export function accountMenu(anchor) {
  const isOn = areNotificationsOn();
  const theme = persistent.get("theme");
  menu(anchor, [
    [`Turn notifications ${isOn ? "off" : "on"}`, () => switchNotifications(!isOn)],
    theme !== "light" && ["Light theme", () => applyTheme("light")],
    theme !== "dark" && ["Dark theme", () => applyTheme("dark")],
    theme && ["System theme", () => applyTheme(null)],
    session.user && ["Change password", changePassword],
    ["Sign out", signOut],
  ]);
}
