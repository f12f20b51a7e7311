// Denoises the current image with napari-wlpgsr, and opens the result in a new window.
// Put this file in the plugins folder of Fiji or ImageJ, and restart it.

requires("1.53d");
if (nImages == 0) exit("Open an image first.");

Dialog.create("Denoise with napari-wlpgsr");
Dialog.addFile("Python", call("ij.Prefs.get", "wlpgsr.python", ""));
Dialog.addString("Options", call("ij.Prefs.get", "wlpgsr.options", ""), 40);
Dialog.addMessage("Options are those of wlpgsr denoise, such as --across auto. None are needed.");
Dialog.show();
python = Dialog.getString();
options = Dialog.getString();
if (!File.isFile(python)) exit("Choose the Python program in which napari-wlpgsr is installed.");
call("ij.Prefs.set", "wlpgsr.python", python);
call("ij.Prefs.set", "wlpgsr.options", options);

name = replace(getTitle(), "(\\.ome)?\\.[A-Za-z][A-Za-z0-9]{1,3}$", "");
if (bitDepth() == 24) options = "--dtype same " + options; // ImageJ's RGB cannot hold floats.

folder = getDirectory("temp") + "wlpgsr-" + d2s(getTime(), 0) + "-" + d2s(random * 1e9, 0);
File.makeDirectory(folder);
input = folder + File.separator + "input.tif";
output = folder + File.separator + "denoised";
saveCopy(input);

// exec() drops standard error, where the warnings and errors are, so Python redirects it.
// No shell is involved, and the image's title is no part of the command.
launcher = "import os, runpy, shlex, sys; os.dup2(1, 2); sys.argv += shlex.split(sys.argv.pop()); "
    + "runpy.run_module('napari_wlpgsr', run_name='__main__')";
showStatus("Denoising " + name + "...");
messages = exec(python, "-P", "-c", launcher,
    "denoise", input, "-o", output + ".tif", "--format imagej " + options);
showStatus("");
messages = replace(messages, "\\Q" + folder + File.separator + "\\E", "");
messages = replace(messages, "(.{70,}?) ", "$1\n"); // ImageJ does not wrap long lines.
print(name + ": " + messages);

// An output gets its name only when it is complete.
succeeded = File.exists(output + ".tif");
suffixes = newArray("_uncertainty", "_residual", "");
for (i = 0; i < suffixes.length; i++) {
    if (File.exists(output + suffixes[i] + ".tif")) {
        open(output + suffixes[i] + ".tif");
        rename(name + "_denoised" + suffixes[i]);
        setOption("Changes", true); // Its file is deleted below, so ask before closing it.
    }
}
files = getFileList(folder);
for (i = 0; i < files.length; i++) deleted = File.delete(folder + File.separator + files[i]);
deleted = File.delete(folder);
if (!succeeded) exit("The image was not denoised.\n \n" + messages);

// Saving renames an image, and duplicating crops it to its selection. This does neither.
function saveCopy(path) {
    original = getImageID();
    hasSelection = selectionType() >= 0;
    if (hasSelection) run("Select None");
    run("Duplicate...", "title=wlpgsr-input duplicate");
    saveAs("Tiff", path);
    close();
    selectImage(original);
    if (hasSelection) run("Restore Selection");
}
