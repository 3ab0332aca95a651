/* Passes all calls on to Vulkan's loader, but starts at most 8 work groups in a launch.
 *
 * Taichi starts 1,024 groups for a loop of any length, and a software device spends 25 ms on the idle ones. Each group
 * strides through the loop by the number of groups, as on CUDA, so any number of them does the same work.
 */
#include <dlfcn.h>
#include <stdint.h>
#include <string.h>

typedef void *(*Find)(void *owner, const char *name);
static Find find_in_instance, find_in_device;
static void (*dispatch)(void *commands, uint32_t x, uint32_t y, uint32_t z);

void pass_on_to(Find loader) { find_in_instance = loader; }

static void dispatch_fewer(void *commands, uint32_t x, uint32_t y, uint32_t z) {
    dispatch(commands, x < 8 ? x : 8, y, z);
}

static void *in_device(void *device, const char *name);

static void *replaced(void *found, const char *name) {
    if (found && !strcmp(name, "vkCmdDispatch")) return dispatch = found, dispatch_fewer;
    if (found && !strcmp(name, "vkGetDeviceProcAddr")) return find_in_device = found, in_device;
    return found;
}

static void *in_device(void *device, const char *name) { return replaced(find_in_device(device, name), name); }

void *vkGetInstanceProcAddr(void *instance, const char *name) {
    return replaced(find_in_instance(instance, name), name);
}
