import pytest

from iec61499.errors import ModelError
from tercet.cli.keys import keys
from tercet.keys import Role, add_keys, find_secret, keys_of, read_keyring
from tercet.launcher import Launcher
from tercet.system import load_system
from tests.support.systems import write_counter


def test_keys_are_made_once_and_later_only_added(tmp_path, capsys):
    keys(write_counter(tmp_path, on=["plc_a"]))
    assert 'keys = "keys"' in capsys.readouterr().out
    first = read_keyring(tmp_path / "keys")
    assert list(first) == ["sensor", "plc_a", "panel", "operator", "viewer"]
    assert {path.stat().st_mode & 0o777 for path in tmp_path.glob("keys/*.secret")} == {0o600}
    keys(write_counter(tmp_path, on=["plc_a", "kühler"]), operator=["ann"])
    second = read_keyring(tmp_path / "keys")
    assert second.items() > first.items()
    assert list(keys_of(second, Role.OPERATOR)) == ["operator", "ann"]
    assert find_secret(second, ["kühler"], [tmp_path / "keys"], "").public == second["kühler"].key


@pytest.mark.parametrize(("before", "after"), [(None, "*.secret\n"), ("*.bak", "*.bak\n*.secret\n")])
def test_secrets_are_kept_out_of_version_control_also_in_a_folder_that_exists(tmp_path, before, after):
    if before:
        (tmp_path / ".gitignore").write_text(before)
    for name in "ab":
        add_keys(tmp_path, {name: Role.DEVICE})
    assert (tmp_path / ".gitignore").read_text() == after


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_new_key_leaves_comments_and_a_link_to_the_file_as_they_are(tmp_path, newline):
    add_keys(tmp_path, {"a": Role.DEVICE, "ann": Role.OPERATOR})
    path, linked = tmp_path / "public.toml", tmp_path / "next"
    path.write_text(path.read_text().replace("ann =", "# until March\nann ="), newline=newline)
    linked.mkdir()
    (linked / "public.toml").symlink_to(path)
    add_keys(linked, {"bob": Role.OPERATOR, "wall": Role.VIEWER, "b": Role.DEVICE})
    assert "# until March\nann =" in path.read_text()
    assert list(read_keyring(tmp_path)) == ["a", "b", "ann", "bob", "wall"]


@pytest.mark.parametrize(("name", "cause"), [("../ann", "not a name"), ("plc_a", "cannot be both")])
def test_a_bad_name_makes_no_key(tmp_path, name, cause):
    with pytest.raises(ModelError, match=cause):
        keys(write_counter(tmp_path), operator=[name])
    assert not list(tmp_path.rglob("*.secret"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_key_files_that_windows_has_saved_read_the_same(tmp_path, encoding):
    add_keys(tmp_path, {"a": Role.DEVICE})
    keyring = read_keyring(tmp_path)
    for path in (tmp_path / "public.toml", tmp_path / "a.secret"):
        path.write_text(path.read_text(), encoding, newline="\r\n")
    assert read_keyring(tmp_path) == keyring
    assert find_secret(keyring, ["a"], [tmp_path], "").public == keyring["a"].key


@pytest.mark.parametrize(
    ("line", "cause"),
    [('b = "short"', "not a key"), (f'b = "{"#" * 40}"', "not a key"), ('b = "{}"', "a has the same key")],
)
def test_a_bad_public_key_is_refused_with_its_line(tmp_path, line, cause):
    add_keys(tmp_path, {"a": Role.DEVICE})
    path = tmp_path / "public.toml"
    path.write_text(path.read_text() + line.format(read_keyring(tmp_path)["a"].key))
    with pytest.raises(ModelError, match=f"public.toml:{len(path.read_text().splitlines())}: .*{cause}"):
        read_keyring(tmp_path)


def test_a_secret_that_is_exposed_wrong_or_missing_is_refused(tmp_path):
    add_keys(tmp_path, dict.fromkeys("abc", Role.DEVICE))
    (tmp_path / "a.secret").chmod(0o644)
    (tmp_path / "c.secret").replace(tmp_path / "b.secret")
    for name, cause in [("a", "chmod 600"), ("b", "does not belong"), ("c", "copy c.secret here")]:
        with pytest.raises(ModelError, match=cause):
            find_secret(read_keyring(tmp_path), [name], [tmp_path], name)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ('[security]\nkeys = "keys"', "public.toml: there is no such file; .*`tercet keys SYSTEM`"),
        ('[security]\nkeys = "keys"\ninsecure = true', "remove one of the two"),
        ('[clock]\nservers = ["a b"]', "not a server"),
        ('[clock]\npoll = "1ms"', "too short"),
        ("[clock]\nslew_ppm = 0", "must be from 1"),
    ],
)
def test_nothing_runs_with_settings_that_are_unsafe_or_wrong(tmp_path, more, cause):
    with pytest.raises(ModelError, match=cause):
        Launcher(load_system(write_counter(tmp_path, more=more)))
