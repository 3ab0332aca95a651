"""All that lives on the device. The only importer of Taichi, itself imported when the first solver is made."""
